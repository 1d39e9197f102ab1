// Why a connected rover has no fix, and what to do about it.

export const phrases = {
  gga_not_sent: ["Sends no position", "Não envia a posição"],
  gga_not_sentAdvice: [
    "No GGA has come from it, and corrections start only when the rover says where it is. Turn on \"send GGA\" (NMEA) in its NTRIP settings, every 5 to 10 s. Some receivers send none until they see the sky.",
    "Nenhuma GGA chegou dele, e as correções só começam quando o rover informa onde está. Ative \"enviar GGA\" (NMEA) na configuração NTRIP, a cada 5 a 10 s. Alguns receptores só a enviam sob céu aberto.",
  ],
  gga_no_position: ["Its receiver has no position", "O receptor está sem posição"],
  gga_no_positionAdvice: [
    "It sends GGA, but the sentence says that the receiver does not know where it is. Take it under open sky, and check the antenna, its cable and the link between the receiver and the controller.",
    "Ele envia GGA, mas a sentença diz que o receptor não sabe onde está. Leve-o para céu aberto e confira a antena, o cabo e a ligação entre o receptor e a coletora.",
  ],
  gga_checksum: ["Its GGA is damaged", "A GGA chega corrompida"],
  gga_checksumAdvice: [
    "It sends GGA with a wrong checksum, so the position cannot be trusted and no corrections start. Have the app pass on the receiver's own GGA instead of a typed one, and check the baud rate between them.",
    "Ele envia GGA com o checksum errado; a posição não é confiável e as correções não começam. Faça o aplicativo repassar a GGA do próprio receptor, e não uma digitada, e confira a taxa de transmissão (baud) entre eles.",
  ],
  gga_format: ["Its GGA cannot be read", "A GGA é ilegível"],
  gga_formatAdvice: [
    "It sends GGA, but with no position that we can read, so no corrections start. Have the app pass on the receiver's own GGA instead of a typed one, or update the app.",
    "Ele envia GGA, mas sem uma posição que possamos ler, e por isso as correções não começam. Faça o aplicativo repassar a GGA do próprio receptor, e não uma digitada, ou atualize o aplicativo.",
  ],
  staleGga: ["its latest GGA cannot be read", "a última GGA é ilegível"],
  staleGgaAdvice: [
    "Its position and its fix are shown as of its last readable GGA, and the corrections are still for that place. If this lasts, restart its NTRIP client.",
    "A posição e a solução mostradas são as da última GGA legível, e as correções ainda são para aquele lugar. Se isso persistir, reinicie o cliente NTRIP.",
  ],
  lostPosition: ["Has lost its position", "Perdeu a posição"],
  lostPositionAdvice: [
    "Its latest GGA says that the receiver no longer knows where it is. Corrections go on for its last place. Take it under open sky, and check the antenna and its cable.",
    "A última GGA diz que o receptor já não sabe onde está. As correções continuam para o último lugar informado. Leve-o para céu aberto e confira a antena e o cabo.",
  ],
  noStation: ["No station online nearby", "Sem estação próxima no ar"],
  noStationAdvice: [
    "The fault is on our side: no station within reach is online. The rover can stay connected, and is served as soon as one is.",
    "A falha é do nosso lado: nenhuma estação ao alcance está no ar. O rover pode ficar conectado e será atendido assim que uma voltar.",
  ],
  outside: ["Outside the coverage", "Fora da cobertura"],
  outsideAdvice: [
    "No station is within reach of the position that it reports. If that position is wrong, check for one typed into its NTRIP settings.",
    "Não há estação ao alcance da posição informada. Se ela estiver errada, veja se há uma posição digitada na configuração NTRIP.",
  ],
  outOfReach: ["Outside the coverage", "Fora da cobertura"],
  outOfReachAdvice: [
    "The position that it reports is {0} from the nearest station, and a station serves up to {1}. If that position is wrong, check for one typed into its NTRIP settings. If it is right, use a base of your own there.",
    "A posição informada fica a {0} da estação mais próxima, e uma estação atende até {1}. Se ela estiver errada, veja se há uma posição digitada na configuração NTRIP. Se estiver certa, use uma base própria no local.",
  ],
  noFrame: ["Outside the mountpoint's frame", "Fora do referencial do ponto de montagem"],
  noFrameAdvice: [
    "A station is within reach, but the reference frame of {0} cannot be had at this place, for want of a velocity. Use a mountpoint in the stations' own frame.",
    "Há uma estação ao alcance, mas o referencial de {0} não pode ser obtido neste lugar, por falta de velocidade. Use um ponto de montagem no referencial das próprias estações.",
  ],
  fixedAdvice: ["The rover reports an RTK fix.", "O rover informa solução RTK fixa."],
  starting: ["Just connected", "Recém-conectado"],
  startingAdvice: [
    "It connected moments ago. Give it a minute under open sky.",
    "Conectou há instantes. Aguarde um minuto sob céu aberto.",
  ],
  nothingSent: ["Nothing delivered yet", "Nada entregue ainda"],
  nothingSentAdvice: [
    "It has a master, but no epoch has gone out. Check the mountpoint's interval and systems, and the rover's mobile link.",
    "Há uma mestre, mas nenhuma época saiu. Confira o intervalo e os sistemas do ponto de montagem e a conexão móvel do rover.",
  ],
  fewSatellites: ["Too few satellites", "Poucos satélites"],
  fewSatellitesAdvice: [
    "It uses only {0} satellites. Move away from trees, walls and machines.",
    "Usa apenas {0} satélites. Afaste-se de árvores, paredes e máquinas.",
  ],
  notUsing: ["Reports no RTK", "Não informa RTK"],
  notUsingAdvice: [
    "Corrections are being sent, but its last position was not RTK. Check that it is in RTK mode and reads this format (older receivers need a legacy mountpoint). Some clients only repeat their first position, and may be fixed all the same.",
    "As correções estão sendo enviadas, mas a última posição não era RTK. Confira se está em modo RTK e se lê este formato (receptores antigos precisam de um ponto de montagem legado). Alguns clientes só repetem a primeira posição e podem estar fixos mesmo assim.",
  ],
  floatBecause: ["Float: {0}", "Flutuante: {0}"],
  alsoBecause: ["Also: {0}", "Além disso: {0}"],
  forecast_outside: ["outside the network", "fora da rede"],
  forecast_outsideAdvice: [
    "It is {0} outside the network, where the stations cannot measure the atmosphere, so it gets the forecast alone. A fix may not come, and waiting will not bring the network's corrections. Set up a base on the site, or log raw data and post-process.",
    "Ele está {0} fora da rede, onde as estações não medem a atmosfera, e por isso recebe só a previsão. A fixação pode não vir, e esperar não trará as correções da rede. Instale uma base no local, ou grave dados brutos e pós-processe.",
  ],
  fringe: ["at the fringe of the network", "na borda da rede"],
  fringeAdvice: [
    "It is {0} outside the network, where the corrections fade. A fix may be slow. Check each fix on a known point, and log raw data as well.",
    "Ele está {0} fora da rede, onde as correções enfraquecem. A fixação pode demorar. Confira cada fixação em um ponto conhecido e grave também os dados brutos.",
  ],
  forecast_warming_up: ["the network is warming up", "a rede está inicializando"],
  forecast_warming_upAdvice: [
    "The network around {0} is still fixing its ambiguities, so the rover gets the forecast alone. That can take 20 minutes from a start. Stay connected: the network's corrections come in by themselves.",
    "A rede em torno de {0} ainda está fixando as ambiguidades, e o rover recebe só a previsão. Isso pode levar 20 minutos desde o início. Continue conectado: as correções da rede entram sozinhas.",
  ],
  stillSettling: ["the network is warming up", "a rede está inicializando"],
  stillSettlingAdvice: [
    "It gets the network's corrections, but in the first 20 minutes low satellites may be missing or poorly corrected. Stay connected, and reset the rover's RTK after that.",
    "Ele recebe as correções da rede, mas nos primeiros 20 minutos os satélites baixos podem faltar ou estar mal corrigidos. Continue conectado e reinicie o RTK do rover depois disso.",
  ],
  forecast_neighbours_offline: ["neighbouring stations are offline", "estações vizinhas fora do ar"],
  forecast_neighbours_offlineAdvice: [
    "The fault is on our side: neighbours of {0} are offline, so the rover gets the forecast alone. The Stations tab says why. Until they are back, log raw data.",
    "A falha é do nosso lado: há vizinhas de {0} fora do ar, e o rover recebe só a previsão. A aba Estações diz por quê. Até que voltem, grave dados brutos.",
  ],
  forecast_no_neighbours: ["a single station", "uma só estação"],
  forecast_no_neighboursAdvice: [
    "{0} has no baseline to another station, so the rover gets the forecast alone. See in the Stations tab whether a neighbour is missing. Work nearer to the station, set up a base on the site, or log raw data.",
    "{0} não tem linha de base com outra estação, e o rover recebe só a previsão. Veja na aba Estações se falta alguma vizinha. Trabalhe mais perto da estação, instale uma base no local, ou grave dados brutos.",
  ],
  forecast_unresolved: ["the network is not resolved here", "a rede não está resolvida aqui"],
  forecast_unresolvedAdvice: [
    "The baselines of {0} have too few fixed satellites, so the rover gets the forecast alone. An active ionosphere or a station's wrong coordinates can cause that: see the station's page. Try again later, and log raw data meanwhile.",
    "As linhas de base de {0} têm poucos satélites fixos, e o rover recebe só a previsão. A ionosfera ativa ou coordenadas erradas de uma estação podem causar isso: veja a página da estação. Tente mais tarde e, enquanto isso, grave dados brutos.",
  ],
  forecast_network_off: ["the network is switched off", "a rede está desativada"],
  forecast_network_offAdvice: [
    "The configuration turns the network's corrections off, so the rover gets {0} with the forecast alone. Set mode = \"auto\" under [vrs], or work nearer to the station.",
    "A configuração desativa as correções da rede, e o rover recebe {0} só com a previsão. Defina mode = \"auto\" em [vrs], ou trabalhe mais perto da estação.",
  ],
  weak: ["weak corrections", "correções fracas"],
  weakAdvice: [
    "The stations are far apart for the present atmosphere. A fix may be slow or not come, and logging raw data is the safe choice.",
    "As estações estão distantes demais para a atmosfera atual. A fixação pode demorar ou não vir, e gravar dados brutos é o mais seguro.",
  ],
  trackedFor: ["The stations here have tracked together for {0}.", "As estações daqui rastreiam juntas há {0}."],
  alsoOutside: ["The rover is also {0} outside the network.", "O rover também está {0} fora da rede."],
  roverFigures: [
    "It is in {0} mode, {1} from its master {2}, with an expected error of {3}.",
    "Ele está em modo {0}, a {1} da mestre {2}, com erro esperado de {3}.",
  ],
  tryOffset: [
    "With two or more frequencies, try the mountpoint {0}, which lets the receiver allow for that error.",
    "Com duas ou mais frequências, tente o ponto de montagem {0}, que permite ao receptor levar esse erro em conta.",
  ],
  far: ["far from the station", "longe da estação"],
  farAdvice: [
    "This mountpoint relays a real station {0} away. Try a virtual mountpoint.",
    "Este ponto de montagem repassa uma estação real a {0}. Tente um ponto de montagem virtual.",
  ],
  slowLink: ["corrections are being lost", "correções perdidas"],
  slowLinkAdvice: [
    "Its link could not take {0} of this session's epochs. Look for a better mobile signal, or use a mountpoint with smaller messages (MSM4).",
    "A conexão não deu conta de {0} das épocas desta sessão. Procure um sinal de celular melhor, ou use um ponto de montagem com mensagens menores (MSM4).",
  ],
  ourLoad: ["the service is overloaded", "serviço sobrecarregado"],
  ourLoadAdvice: [
    "The fault may be on our side: this machine does not keep up ({0}). The rover can stay connected.",
    "A falha pode ser do nosso lado: esta máquina está sobrecarregada ({0}). O rover pode continuar conectado.",
  ],
  storm: ["disturbed ionosphere", "ionosfera perturbada"],
  stormAdvice: [
    "I95 is {0} ppm, and above 8 RTK suffers. Wait for it to calm, or log raw data and order a virtual RINEX.",
    "O I95 está em {0} ppm, e acima de 8 o RTK sofre. Espere acalmar, ou grave dados brutos e peça um RINEX virtual.",
  ],
  masterWarning: ["its master has a warning", "a mestre tem um alerta"],
  masterWarningAdvice: [
    "The fault may be on our side, so see the page of {0}: {1}.",
    "A falha pode ser do nosso lado; veja a página de {0}: {1}.",
  ],
  legacyMaster: ["legacy master, without L2C", "mestre legada, sem L2C"],
  legacyMasterAdvice: [
    "Its master {0} sends only GPS and GLONASS, and no L2C. Ask which receiver it is. One that tracks only L2C on the second GPS frequency, such as a u-blox ZED-F9P, is left with one GPS frequency and no Galileo, and may never fix. No other mountpoint helps: turn GLONASS on, use a receiver that tracks L2 P(Y), or set up a base on the site. The operator can look for an MSM stream of that station.",
    "A mestre {0} envia só GPS e GLONASS, e sem L2C. Pergunte qual é o receptor. Um que só rastreia L2C na segunda frequência do GPS, como o u-blox ZED-F9P, fica com uma só frequência GPS e sem Galileo, e pode nunca fixar. Outro ponto de montagem não ajuda: ative o GLONASS, use um receptor que rastreie L2 P(Y), ou instale uma base no local. O operador pode procurar um fluxo MSM dessa estação.",
  ],
  masterWithoutL2c: ["master without L2C", "mestre sem L2C"],
  masterWithoutL2cAdvice: [
    "Its master {0} sends too little GPS L2C. A receiver that tracks only L2C on the second GPS frequency, such as a u-blox ZED-F9P, is left with one. Turn on Galileo and BeiDou in it.",
    "A mestre {0} quase não envia L2C do GPS. Um receptor que só rastreia L2C na segunda frequência do GPS, como o u-blox ZED-F9P, fica com apenas uma. Ative nele o Galileo e o BeiDou.",
  ],
  legacyMountpoint: ["legacy mountpoint, without L2C", "ponto de montagem legado, sem L2C"],
  legacyMountpointAdvice: [
    "{0} carries only GPS and GLONASS, with L2 P(Y) and no L2C. If the receiver tracks only L2C, as a u-blox ZED-F9P does, or reads MSM at all, change to an MSM mountpoint.",
    "{0} leva só GPS e GLONASS, com L2 P(Y) e sem L2C. Se o receptor só rastreia L2C, como o u-blox ZED-F9P, ou se lê MSM, mude para um ponto de montagem MSM.",
  ],
  converging: ["not fixed yet", "ainda sem fixar"],
  convergingAdvice: [
    "We find no cause in its distance, its mode or its master. Look for obstructions or reflections near the antenna, and then reset the rover's RTK.",
    "Não encontramos causa na distância, no modo nem na mestre. Procure obstruções ou reflexões perto da antena e depois reinicie o RTK do rover.",
  ],
  outsideBy: ["Outside the network by", "Distância para fora da rede"],
  toAccount: ["This account's refusals and past sessions", "Recusas e sessões anteriores desta conta"],
};

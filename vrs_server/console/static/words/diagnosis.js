// Why a connected rover has no fix, and what to do about it.

export const phrases = {
  noPosition: ["Sends no position", "Não envia a posição"],
  noPositionAdvice: [
    "Corrections start when the rover says where it is. Turn on \"send GGA\" (NMEA) in its NTRIP settings, and check that it sees the sky.",
    "As correções começam quando o rover informa onde está. Ative \"enviar GGA\" (NMEA) na configuração NTRIP e confira se ele tem céu aberto.",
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
  storm: ["Float: disturbed ionosphere", "Flutuante: ionosfera perturbada"],
  stormAdvice: [
    "I95 is {0} ppm, and above 8 RTK suffers. Wait for it to calm, or log raw data and order a virtual RINEX.",
    "O I95 está em {0} ppm, e acima de 8 o RTK sofre. Espere acalmar, ou grave dados brutos e peça um RINEX virtual.",
  ],
  weak: ["Float: weak corrections", "Flutuante: correções fracas"],
  weakAdvice: [
    "Corrections here are good to only {0}, in {1} mode and {2} from the master. A fix may be slow or not come; logging raw data is the safe choice.",
    "Aqui as correções têm erro de {0}, em modo {1} e a {2} da mestre. A fixação pode demorar ou não vir; gravar dados brutos é o mais seguro.",
  ],
  far: ["Float: far from the station", "Flutuante: longe da estação"],
  farAdvice: [
    "This mountpoint relays a real station {0} away. Try a virtual mountpoint.",
    "Este ponto de montagem repassa uma estação real a {0}. Tente um ponto de montagem virtual.",
  ],
  converging: ["Float: not fixed yet", "Flutuante: ainda sem fixar"],
  convergingAdvice: [
    "Nothing is wrong on our side. Look for obstructions or reflections near the antenna, then reset the rover's RTK.",
    "Não há nada de errado do nosso lado. Procure obstruções ou reflexões perto da antena e reinicie o RTK do rover.",
  ],
};

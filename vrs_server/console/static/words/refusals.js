// Why a rover could not connect, and what to do about it.

export const phrases = {
  refusedTries: ["Refused tries", "Tentativas recusadas"],
  noRefusals: [
    "Nobody has been refused since the service started, {0} ago.",
    "Ninguém foi recusado desde que o serviço iniciou, há {0}.",
  ],
  noRefusalMatch: [
    "No refusal matches. A try under a mistyped name is listed without a name, so clear the search and ask the surveyor to try again.",
    "Nenhuma recusa corresponde. Uma tentativa com o nome errado aparece sem nome; limpe a busca e peça que tentem de novo.",
  ],
  olderRefusals: ["Show older refusals", "Mostrar recusas mais antigas"],
  noAccountNamed: ["No account", "Sem conta"],
  refusalFacts: ["Tries: {0}. The last was {1} ago, from {2}.", "Tentativas: {0}. A última foi há {1}, de {2}."],
  connectedSince: ["The account has connected since.", "A conta se conectou depois disso."],
  unreadableName: ["(not shown)", "(não exibido)"],
  refused_wrong_password: ["Wrong password", "Senha errada"],
  refused_wrong_passwordAdvice: [
    "The user name is right and the password is not. Letter case matters, and phones add capitals and spaces. Have it typed again, or set a new one.",
    "O usuário está certo e a senha não. Maiúsculas fazem diferença, e o celular acrescenta maiúsculas e espaços. Peça que a digitem de novo, ou defina uma nova.",
  ],
  refused_misspelt_user: ["Name mistyped", "Nome mal digitado"],
  refused_misspelt_userAdvice: [
    "The name sent differs from this account's in letter case, or by a space around it. Have it typed exactly as {2}.",
    "O nome enviado difere do desta conta em maiúsculas e minúsculas, ou por um espaço a mais. Peça que digitem exatamente {2}.",
  ],
  refused_unknown_user: ["Unknown user name", "Usuário desconhecido"],
  refused_unknown_userAdvice: [
    "No account has the name that was sent. It is not shown, since it may be a password in the wrong field. Spell the name out to the surveyor, and check that the user and the password are not swapped.",
    "Nenhuma conta tem o nome enviado. Ele não é exibido, pois pode ser uma senha no campo errado. Soletre o nome para quem ligou e confira se o usuário e a senha não estão trocados.",
  ],
  refused_no_login: ["No login", "Sem login"],
  refused_no_loginAdvice: [
    "It sent no user name. Have the user and the password entered in its NTRIP settings.",
    "Ele não enviou usuário. Peça que preencham o usuário e a senha na configuração NTRIP.",
  ],
  refused_expired: ["Account expired", "Conta vencida"],
  refused_expiredAdvice: [
    "The login is right, but the account had expired. Once it is renewed the rover can connect, with the same password.",
    "O login está certo, mas a conta estava vencida. Depois de renovada, o rover pode conectar, com a mesma senha.",
  ],
  refused_mountpoint_not_allowed: ["Mountpoint not allowed", "Ponto de montagem não permitido"],
  refused_mountpoint_not_allowedAdvice: [
    "The login is right, but the account may not use {0}. Have the rover choose one of the account's mountpoints, or add this one to the account.",
    "O login está certo, mas a conta não pode usar {0}. Peça que escolham um dos pontos de montagem da conta, ou inclua este na conta.",
  ],
  refused_in_use: ["All connections in use", "Todas as conexões em uso"],
  refused_in_useAdvice: [
    "The login is right, but the account had as many connections open as it may. Disconnect its other rover, or raise its limit.",
    "O login está certo, mas a conta já tinha todas as conexões permitidas abertas. Desconecte o outro rover, ou aumente o limite.",
  ],
  refused_throttled: ["Too many tries", "Tentativas demais"],
  refused_throttledAdvice: [
    "It was told to wait, mostly after many failed logins from its address. Have the rover stop, correct its login, and try again in a few minutes.",
    "Ele teve de esperar, em geral após muitos logins errados do mesmo endereço. Peça que parem o rover, corrijam o login e tentem de novo em alguns minutos.",
  ],
  refused_accounts_unreadable: ["Accounts unreadable", "Contas ilegíveis"],
  refused_accounts_unreadableAdvice: [
    "The login failed while the service could not read its accounts, so a new account or password was not known. The fault may be on our side: see the message at the top of the page.",
    "O login falhou enquanto o serviço não conseguia ler as contas, e uma conta ou senha nova não era conhecida. A falha pode ser do nosso lado: veja a mensagem no alto da página.",
  ],
  refused_unknown_mountpoint: ["No such mountpoint", "Ponto de montagem inexistente"],
  refused_unknown_mountpointAdvice: [
    "It asked for {0}, which this caster does not have. Have it choose one of these: {1}.",
    "Ele pediu {0}, que este caster não tem. Peça que escolham um destes: {1}.",
  ],
  refused_no_mountpoint: ["Asked only for the list", "Pediu só a lista"],
  refused_no_mountpointAdvice: [
    "It reached us and got the list of mountpoints, as a rover does while it is set up. If nothing follows, have it choose one of these: {1}.",
    "Ele chegou até nós e recebeu a lista de pontos de montagem, como ocorre ao configurar um rover. Se nada vier depois, peça que escolham um destes: {1}.",
  ],
  refused_overloaded: ["Service overloaded", "Serviço sobrecarregado"],
  refused_overloadedAdvice: [
    "The fault is on our side: the machine did not keep up, and took no new rovers. Have it try again in a minute.",
    "A falha é do nosso lado: a máquina estava sobrecarregada e não aceitava novos rovers. Peça que tentem de novo em um minuto.",
  ],
  refused_full: ["Caster full", "Caster lotado"],
  refused_fullAdvice: [
    "The fault is on our side: the caster had as many connections as it may. Raise the limit under [caster.limits].",
    "A falha é do nosso lado: o caster estava no limite de conexões. Aumente o limite em [caster.limits].",
  ],
  refused_crowded_address: ["Too many from one address", "Conexões demais de um endereço"],
  refused_crowded_addressAdvice: [
    "Too many connections from this address were waiting to log in. Have it try again. If many rovers share the address, raise the limit under [caster.limits].",
    "Havia conexões demais deste endereço esperando o login. Peça que tentem de novo. Se muitos rovers usam o mesmo endereço, aumente o limite em [caster.limits].",
  ],
  refused_gave_up: ["Left before the answer", "Saiu antes da resposta"],
  refused_gave_upAdvice: [
    "Its connection ended while the login was being checked, which takes some seconds after failed tries or at the account's connection limit. Check its mobile signal, and have it try again.",
    "A conexão terminou enquanto o login era conferido, o que leva alguns segundos após tentativas erradas ou no limite de conexões da conta. Confira o sinal de celular e peça que tentem de novo.",
  ],
  refused_bad_request: ["Not NTRIP", "Não é NTRIP"],
  refused_bad_requestAdvice: [
    "It connected, and sent no NTRIP request. If it is a rover, set it to NTRIP client instead of direct TCP. Port scanners show here too.",
    "Ele se conectou e não enviou um pedido NTRIP. Se for um rover, configure-o como cliente NTRIP, e não TCP direto. Varreduras de portas também aparecem aqui.",
  ],
  refused_tls: ["TLS does not match", "TLS incompatível"],
  refused_tlsAdvice: [
    "It used TLS where the caster has none, used none where the caster requires it, or did not accept the certificate. Check the TLS (SSL) switch in its NTRIP settings.",
    "Ele usou TLS onde o caster não tem, não usou onde o caster exige, ou não aceitou o certificado. Confira a opção TLS (SSL) na configuração NTRIP.",
  ],
  refused_bad_push: ["A base was refused", "Uma base foi recusada"],
  refused_bad_pushAdvice: [
    "It tried to send corrections, with a wrong mountpoint or password. For a base, check both against its source in the configuration. A rover must be set to NTRIP client, and not to server.",
    "Ele tentou enviar correções, com ponto de montagem ou senha errados. Se for uma base, confira os dois com a fonte na configuração. Um rover deve estar como cliente NTRIP, e não servidor.",
  ],
};

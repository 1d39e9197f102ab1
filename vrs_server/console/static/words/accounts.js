// The rovers' accounts, and the forms that change them.

export const phrases = {
  accounts: ["Accounts", "Contas"],
  searchAccounts: ["Account, address or receiver", "Conta, endereço ou receptor"],
  noAccounts: [
    "There is no account yet, so every rover is refused.",
    "Ainda não há contas, e por isso todo rover é recusado.",
  ],
  noAccountMatch: ["No account matches.", "Nenhuma conta corresponde."],
  noSuchAccount: ["There is no account of this name.", "Não há conta com este nome."],
  anonymousCaster: [
    "This caster is anonymous: it checks no login, and has no accounts.",
    "Este caster é anônimo: não confere login e não tem contas.",
  ],
  accountsAtIngest: [
    "This is a caster node. Accounts are changed in the console of the ingest process, which has their file.",
    "Este é um nó caster. As contas são alteradas no console do processo ingest, que tem o arquivo delas.",
  ],
  addAccount: ["Add an account", "Adicionar conta"],
  editAccount: ["Renew or change", "Renovar ou alterar"],
  removeAccount: ["Remove", "Remover"],
  confirmRemoval: [
    "Remove the account {0}? Its rovers are disconnected at once. Its past sessions stay.",
    "Remover a conta {0}? Os rovers dela são desconectados na hora. As sessões anteriores ficam.",
  ],
  cancelEdit: ["Cancel", "Cancelar"],
  firstPassword: [
    "Password (note it now: it is not shown again)",
    "Senha (anote agora: ela não será exibida de novo)",
  ],
  newPassword: [
    "New password (empty keeps the old; a new one disconnects its rovers)",
    "Nova senha (em branco mantém a atual; uma nova desconecta os rovers)",
  ],
  suggestPassword: ["Suggest a password", "Sugerir uma senha"],
  lastDay: ["Last day (local time)", "Último dia (hora local)"],
  addMonth: ["+1 month", "+1 mês"],
  addYear: ["+1 year", "+1 ano"],
  neverExpires: ["No end date", "Sem vencimento"],
  validUntil: ["Valid until", "Válida até"],
  expiredOn: ["expired {0}", "venceu em {0}"],
  connectionsAtOnce: ["Connections at once", "Conexões simultâneas"],
  noLimit: ["no limit", "sem limite"],
  allowedMountpoints: ["Mountpoints", "Pontos de montagem"],
  allMountpoints: ["all", "todos"],
  notOffered: [
    "This caster has no mountpoint {0}. It has {1}.",
    "Este caster não tem o ponto de montagem {0}. Ele tem {1}.",
  ],
  accountExpired: ["This account has expired", "Esta conta venceu"],
  accountExpiredAdvice: [
    "Its rovers are refused until it is renewed.",
    "Os rovers dela são recusados até que seja renovada.",
  ],
  connectedNow: ["Connected now", "Conectados agora"],
  notConnected: ["Not connected", "Não está conectado"],
  notConnectedAdvice: [
    "No rover of this account is connected, and none has been refused lately. Have the surveyor try now. If nothing shows here or as an unknown user name in the list, the request does not reach us: check the mobile data, and the caster's address and port.",
    "Nenhum rover desta conta está conectado, e nenhum foi recusado recentemente. Peça que tentem agora. Se nada aparecer aqui nem como usuário desconhecido na lista, o pedido não chega até nós: confira os dados móveis, o endereço e a porta do caster.",
  ],
  changeUnconfirmed: [
    "The service did not answer, so the change may not have been made. Look at the account before you try again.",
    "O serviço não respondeu, e a alteração pode não ter sido feita. Confira a conta antes de tentar de novo.",
  ],
};

export const patterns = [
  [/^name: a user name has 1 to 64.*/, "O usuário tem de 1 a 64 caracteres, sem espaço nem dois-pontos."],
  [/^password: a password has 1 to (\d+).*/, "A senha tem de 1 a $1 caracteres imprimíveis."],
  [/^name: there is an account of this name already/, "Já existe uma conta com este nome."],
  [/^name: there is no such account/, "Essa conta não existe."],
  [/^mountpoints: give a bare name.*/, "Pontos de montagem: informe só os nomes, como VRS."],
  [/^expires: give a day.*/, "Último dia: informe uma data válida."],
  [/^Origin: only this service's own console.*/, "Só o console do próprio serviço pode alterar contas."],
  [/: cannot use the database: /, ": não foi possível usar o banco de dados: "],
];

// A rover's past sessions and their fix timelines.

export const phrases = {
  pastSessions: ["Sessions", "Sessões"],
  latestSessions: ["Latest sessions", "Últimas sessões"],
  noSessions: ["No session is on record.", "Não há sessão registrada."],
  sessionsOff: [
    "This service keeps no history of sessions. See [caster.history] in the configuration.",
    "Este serviço não guarda o histórico de sessões. Veja [caster.history] na configuração.",
  ],
  olderSessions: ["Show older sessions", "Mostrar sessões mais antigas"],
  sessionFixed: [
    "It first fixed after {0}, and was fixed in {1} of its epochs.",
    "Fixou pela primeira vez após {0} e ficou fixo em {1} das épocas.",
  ],
  sessionUnfixed: ["It reported no fix.", "Não informou fixação."],
  sessionUnserved: ["It was sent no corrections.", "Não recebeu correções."],
  sessionOpen: [
    "It is still open, and shown up to a minute behind.",
    "Ainda está aberta, e aparece com até um minuto de atraso.",
  ],
  sessionCut: [
    "Its end was not recorded, as when the service stops abruptly.",
    "O fim não foi registrado, como quando o serviço para de repente.",
  ],
  timelineSpan: ["{0} to {1}: {2}", "{0} a {1}: {2}"],
  span_fixed: ["RTK fixed", "RTK fixo"],
  span_float: ["RTK float", "RTK flutuante"],
  span_no_rtk: ["no RTK", "sem RTK"],
  span_no_position: ["no position", "sem posição"],
  span_no_corrections: ["no corrections", "sem correções"],
  span_mixed: ["changing often", "variando muito"],
  session_not_sent: ["It never sent its position (GGA).", "Nunca enviou a posição (GGA)."],
  session_no_position: [
    "Its last GGA said that the receiver had no position.",
    "A última GGA dizia que o receptor estava sem posição.",
  ],
  session_checksum: ["Its last GGA had a wrong checksum.", "A última GGA tinha o checksum errado."],
  session_format: ["Its last GGA could not be read.", "A última GGA era ilegível."],
  ended_left: ["The rover hung up, or lost its link.", "O rover desligou, ou perdeu a conexão."],
  ended_slow_link: [
    "We closed it, because its mobile link had stopped taking data.",
    "Nós a encerramos, porque a conexão móvel parou de receber dados.",
  ],
  ended_replaced: [
    "Another connection of the account took its place.",
    "Outra conexão da conta tomou o seu lugar.",
  ],
  ended_account_removed: [
    "We closed it, because the account was removed.",
    "Nós a encerramos, porque a conta foi removida.",
  ],
  ended_account_expired: ["We closed it, because the account expired.", "Nós a encerramos, porque a conta venceu."],
  ended_account_changed: [
    "We closed it, because the account's password or terms were changed.",
    "Nós a encerramos, porque a senha ou as condições da conta mudaram.",
  ],
  ended_service: [
    "We closed it, as at a restart or a change of its mountpoint.",
    "Nós a encerramos, como em um reinício ou uma mudança do ponto de montagem.",
  ],
};

// The map's shading and its key.

export const phrases = {
  shading: ["Expected error", "Erro esperado"],
  shadingOff: ["Shows where centimetres can be had.", "Mostra onde é possível obter centímetros."],
  shadingOf: ["It is that of the corrections on {0}, not of a position.", "É o das correções em {0}, e não o da posição."],
  shadingIdle: ["Stations that open only for a rover are not counted.", "As estações que só abrem para um rover não entram na conta."],
  shadingFailed: ["The service did not give the expected error. The page will ask again.", "O serviço não informou o erro esperado. A página vai pedir de novo."],
  shadingPending: ["Working out the expected error…", "Calculando o erro esperado…"],
  shadingOverloaded: ["It is not worked out while the service is overloaded.", "Ele não é calculado enquanto o serviço está sobrecarregado."],
  shadingRelays: ["No mountpoint sends a virtual station, so there is no expected error.", "Nenhum ponto de montagem envia estação virtual, por isso não há erro esperado."],
  recentBaselines: ["Baselines, fixed in the last 10 min", "Linhas de base, fixação nos últimos 10 min"],
};

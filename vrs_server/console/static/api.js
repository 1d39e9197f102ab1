// Requests to the service. Addresses are relative, so a proxy may put the console under a prefix.

const PATIENCE_MS = 8000;

export class Refusal extends Error {
  constructor(status, detail) {
    const named = (each) => `${each.loc.at(-1)}: ${each.msg}`;
    super(Array.isArray(detail) ? detail.map(named).join("; ") : (detail ?? `HTTP ${status}`));
    this.status = status;
  }

  get isLocked() {
    return this.status === 401 || this.status === 403;
  }
}

export const setToken = (token) => sessionStorage.setItem("token", token);

export async function request(route, { headers, ...options } = {}) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(`api/v1/${route}`, {
    signal: AbortSignal.timeout(PATIENCE_MS),
    cache: "no-store",
    headers: { ...(token && { Authorization: `Bearer ${token}` }), ...headers },
    ...options,
  });
  if (response.ok) return response;
  throw new Refusal(response.status, (await response.json().catch(() => ({}))).detail);
}

export const get = async (route, options) => (await request(route, options)).json();

export const send = (method, route, body) =>
  request(route, { method, headers: { "Content-Type": "application/json" }, body: body && JSON.stringify(body) });

export async function roverPage(query) {
  const response = await request(`rovers?${new URLSearchParams(query)}`);
  return { total: Number(response.headers.get("X-Total-Count")), rovers: await response.json() };
}

const POINT_BYTES = 16;

export async function roverPoints() {
  return (await get("rovers/points")).flatMap(({ node, points }) => {
    const view = new DataView(Uint8Array.from(atob(points), (c) => c.charCodeAt(0)).buffer);
    return Array.from({ length: view.byteLength / POINT_BYTES }, (_, index) => {
      const at = index * POINT_BYTES;
      return {
        node,
        id: view.getUint32(at, true),
        latDeg: view.getFloat32(at + 4, true),
        lonDeg: view.getFloat32(at + 8, true),
        served: view.getUint8(at + 12) === 0,
        quality: view.getUint8(at + 13),
        inNetwork: view.getUint8(at + 14) === 2,
      };
    });
  });
}

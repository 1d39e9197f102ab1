"""One ingest and any number of caster nodes, joined by NATS. Only `link` imports its client.

The subjects begin with `cluster.name`, here `vrs`:

- `vrs.stream` carries each corrected epoch with its satellites' states, so nodes need no
  ephemerides. It also has the stations' own frames if a mountpoint relays, and twice a second the
  content ids of the models, accounts and mountpoints. Every node gets every station's epochs.
- `vrs.presence` carries each process's counts, rovers' positions and limited accounts' connections.
  At 28 bytes a rover, NATS's default `max_payload` allows about 35,000 rovers a node.
- `vrs.ask.*` carries requests for a model, the accounts or a report, answered in parts of 256 KiB.

These rules cover its faults:

- A node follows one ingest until that has been silent for 1.5 s. It drops an epoch no later than
  the last one sent, so nodes must be restarted too if a recording is played again.
- Up to three epochs of each station wait up to 2 s for a model that the node lacks. No other model
  is ever used instead.
- A node that has had no accounts yet closes each login without a status, so that the rover tries
  again. An anonymous node gives nobody a base that is kept to `users`.
- A connection limit counts all nodes, or only its own while NATS is down. If two nodes give away
  the last connection in the same second, the later one is closed.
- Under an ingest of message version 1, a node cannot refuse delayed epochs, and a change of master
  restarts the lock times.
"""

"""What became of the stations, the baselines and the service itself in the last week.

- Availability is the time online over the time online or offline. The service's downtime, the time
  when a stream was not selected, and the first 30 s after a start do not count. A station that the
  network has taken out is offline.
- Outages under 5 minutes apart are joined, and so are downtimes under a minute apart.
- It is written every 30 s, so a crash loses that much. While it cannot be written, an hour waits in
  memory. A damaged file is renamed, and one of a later version is left alone.
- It keeps a week of five-minute periods, 5,000 events and 5,000 runs, and names no rover or private
  base. The demo and services that play a recording keep it in memory only.
- In a cluster it is ingest's, so a caster node's own downtime is not recorded.
"""

"""All that reaches a live service, kept on disk so that it can be played again.

    2026-03-12_14h_20260310091500-123456_53/   GPS hour, the run's start in UTC, count in the run
        service.vrsrec, 001-PPTE.vrsrec        the records of the service, and of each station
        DIGEST.uses                            keeps that product's copy
    products/DIGEST/igs20.atx.gz               copies, named by their content
    rinex/                                     the jobs' files

Rovers are not recorded. A replay's rover connects at its start, stands still, takes all systems and
has the station id 1024. For a real rover's observations, replay the position in its 1006 from its
first epoch. A replay cannot see that another rover, by leaving an overdue master, kept everybody
off that station for 30 s. In a crowd of 100 or more on one master, station messages come at other
epochs. A replay that begins later than the service did runs a fresh network in, so its phases
differ by whole cycles and its corrections by what the longer history had taught.
"""

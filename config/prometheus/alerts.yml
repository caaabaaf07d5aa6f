# Alerts for one enumd system. docs/monitoring.md says what to do about each.
# The severities are EAGLE's: critical, major and minor. `enumd_alarm_active` brings its own.
groups:
  # Each card has its own view. These take the best one, so that a card that is cut off, or still
  # joining, does not speak for the system.
  - name: enumd-system
    rules:
      - alert: EnumdAllCardsUnreachable
        expr: absent(up{job="enumd"} == 1)
        for: 15s
        labels: {severity: critical}
        annotations: {summary: No card can be scraped}

      - alert: EnumdSystemUnavailable
        expr: min(enumd_alarm_active{uam="120"}) == 1
        for: 15s
        labels: {severity: critical}
        annotations: {summary: "UAM 120: no card is in service"}

      - alert: EnumdSystemDegraded
        expr: max(enumd_alarm_active{uam="122"}) == 1 unless on () enumd_system_alarm == 121
        for: 15s
        labels: {severity: major}
        annotations: {summary: "UAM 122: fewer than half of the cards are in service"}

      - alert: EnumdSystemRemoved
        expr: min(enumd_system_alarm) == 123
        for: 1m
        labels: {severity: minor}
        annotations: {summary: "UAM 123: no card is configured"}

      - alert: EnumdNoLeader
        expr: max(enumd_raft_has_leader) == 0
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "There is no leader, so changes are refused"}

      - alert: EnumdCardOutOfService
        expr: >-
          min by (state) (
            enumd_cards{state=~"IS-ANR|OOS-MT"} and on (instance) enumd_card_state{state="IS-NR"} == 1
          ) > 0
        for: 1m
        labels: {severity: major}
        annotations: {summary: "Cards that are {{ $labels.state }}: {{ $value }}"}

      - alert: EnumdCardIsolated
        expr: min(enumd_alarm_active{uam="13"}) == 1
        for: 15s
        labels: {severity: major}
        annotations: {summary: "UAM 13: a card is isolated from the system"}

      - alert: EnumdFeedStopped
        expr: max by (feed) (enumd_feed_alarm == 9012 or enumd_feed_alarm == 9013) unless on (feed) enumd_feed_alarm == 0
        for: 1m
        labels: {severity: major}
        annotations: {summary: "UAM {{ $value }}: the files of the feed {{ $labels.feed }} are not being applied"}

      - alert: EnumdFeedQuiet
        expr: min by (feed) (enumd_feed_alarm) == 9014
        for: 1m
        labels: {severity: minor}
        annotations: {summary: "UAM 9014: no file has come for the feed {{ $labels.feed }}"}

      - alert: EnumdCardNotScraped
        expr: max(enumd_cards{state="IS-NR"}) - sum(enumd_card_state{state="IS-NR"}) > 0
        for: 2m
        labels: {severity: minor}
        annotations: {summary: "Cards in service that are not scraped: {{ $value }}"}

  - name: enumd-cards
    rules:
      # With no leader at all, every card is stale, and EnumdNoLeader says it once.
      - alert: EnumdCardStale
        expr: >-
          max by (instance) (enumd_alarm_active{uam=~"261|448|449|451"}) == 1
          and on () enumd_raft_has_leader == 1
        for: 1m
        labels: {severity: major}
        annotations: {summary: "{{ $labels.instance }} is behind the other cards"}

      - alert: EnumdCardTooStale
        expr: enumd_alarm_active{uam="9006"} == 1
        annotations: {summary: "UAM 9006: {{ $labels.instance }} is too far behind to answer"}

      - alert: EnumdCardStalled
        expr: enumd_alarm_active{uam=~"9001|9002"} == 1
        annotations: {summary: "UAM {{ $labels.uam }}: changes stall at {{ $labels.instance }}"}

      - alert: EnumdCardDuplicated
        expr: enumd_alarm_active{uam="9004"} == 1
        annotations: {summary: "UAM 9004: another process runs as {{ $labels.instance }}"}

      - alert: EnumdTwoSystems
        expr: enumd_alarm_active{uam="9024"} == 1
        annotations: {summary: "UAM 9024: {{ $labels.instance }} hears another system of the same descent"}

      - alert: EnumdChangesLost
        expr: enumd_alarm_active{uam="9026"} == 1
        annotations: {summary: "UAM 9026: {{ $labels.instance }} has saved changes that the system lacks"}

      - alert: EnumdCardClockWrong
        expr: enumd_alarm_active{uam="9010"} == 1
        annotations: {summary: "UAM 9010: the clock of {{ $labels.instance }} is far from the others'"}

      - alert: EnumdCertificate
        expr: enumd_alarm_active{uam=~"9016|9017|9018"} == 1
        for: 1m
        annotations: {summary: "UAM {{ $labels.uam }}: {{ $labels.instance }} needs a new certificate"}

      - alert: EnumdChangeOverdue
        expr: max by (uam, severity) (enumd_alarm_active{uam="9008"}) == 1
        annotations: {summary: "UAM 9008: a scheduled change has not taken effect"}

      - alert: EnumdChangesImpaired
        expr: max by (uam, severity) (enumd_alarm_active{uam=~"9020|9022"}) == 1
        for: 1m
        annotations: {summary: "UAM {{ $labels.uam }}: an import has stalled (9020), or changes are dated ahead (9022)"}

      - alert: EnumdCongestion
        expr: enumd_alarm_active{uam=~"124|125"} == 1
        for: 30s
        annotations: {summary: "UAM {{ $labels.uam }}: {{ $labels.instance }} is congested"}

      # From the counter, so that an overload between two scrapes is seen too.
      - alert: EnumdOverCapacity
        expr: increase(enumd_congestion_discards_total[2m]) > 0
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} discards queries over its rate"}

      - alert: EnumdKernelDrops
        expr: increase(enumd_kernel_drops_total[2m]) > 0
        for: 3m
        labels: {severity: major}
        annotations: {summary: "{{ $labels.instance }} does not read its queries in time"}

      - alert: EnumdConnectionDown
        expr: enumd_alarm_active{uam="84"} == 1
        for: 1m
        annotations: {summary: "UAM 84: {{ $labels.instance }} has a connection that is not open"}

      - alert: EnumdDatabaseFault
        expr: enumd_alarm_active{uam=~"132|133|134|136|443|444"} == 1
        annotations: {summary: "UAM {{ $labels.uam }}: {{ $labels.instance }} has a faulty copy"}

      - alert: EnumdDatabaseFilling
        expr: max by (uam, severity) (enumd_alarm_active{uam=~"442|446"}) == 1
        for: 1m
        annotations: {summary: "UAM {{ $labels.uam }}: the database is near its capacity"}

      - alert: EnumdCardHot
        expr: enumd_alarm_active{uam=~"77|78"} == 1
        annotations: {summary: "UAM {{ $labels.uam }}: {{ $labels.instance }} is hot"}

  - name: enumd-balancers
    rules:
      - alert: EnumdBalancerUnreachable
        expr: up{job="enumd-balancer"} == 0
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "The balancer at {{ $labels.instance }} cannot be scraped"}

      - alert: EnumdBalancerHasNoCard
        expr: enumd_balancer_alarm{uam="120"} == 1
        for: 15s
        labels: {severity: critical}
        annotations: {summary: "No card answers the balancer at {{ $labels.instance }}"}

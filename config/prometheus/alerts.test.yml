# Run with `promtool test rules alerts.test.yml`. Series have one value a minute.
rule_files:
  - alerts.yml
evaluation_interval: 15s

tests:
  - name: addresses with no card are no fault until none has one
    interval: 1m
    input_series:
      - {series: 'up{instance="a", job="enumd"}', values: 1x4 0x4}
      - {series: 'up{instance="b", job="enumd"}', values: 0x9}
      - {series: 'up{instance="x", job="enumd-balancer"}', values: 1x9}
    alert_rule_test:
      - {eval_time: 4m, alertname: EnumdAllCardsUnreachable, exp_alerts: []}
      - eval_time: 6m
        alertname: EnumdAllCardsUnreachable
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No card can be scraped"}
      - {eval_time: 6m, alertname: EnumdBalancerUnreachable, exp_alerts: []}

  - name: a joining card does not make the system unavailable
    interval: 1m
    input_series:
      - {series: 'enumd_alarm_active{instance="a", uam="120", severity="critical"}', values: 1x9}
      - {series: 'enumd_alarm_active{instance="b", uam="120", severity="critical"}', values: 0x4 1x4}
    alert_rule_test:
      - {eval_time: 4m, alertname: EnumdSystemUnavailable, exp_alerts: []}
      - eval_time: 6m
        alertname: EnumdSystemUnavailable
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "UAM 120: no card is in service"}

  - name: a card that is cut off does not make the system degraded
    interval: 1m
    input_series:
      - {series: 'enumd_alarm_active{instance="a", uam="122", severity="major"}', values: 1x9}
      - {series: 'enumd_system_alarm{instance="a"}', values: 122x9}
      - {series: 'enumd_system_alarm{instance="b"}', values: 121x4 stale}
    alert_rule_test:
      - {eval_time: 4m, alertname: EnumdSystemDegraded, exp_alerts: []}
      - eval_time: 6m
        alertname: EnumdSystemDegraded
        exp_alerts:
          - exp_labels: {severity: major}
            exp_annotations: {summary: "UAM 122: fewer than half of the cards are in service"}

  - name: the last card is deleted
    interval: 1m
    input_series:
      - {series: 'enumd_system_alarm{instance="a"}', values: 121x4 123x4}
    alert_rule_test:
      - {eval_time: 4m, alertname: EnumdSystemRemoved, exp_alerts: []}
      - eval_time: 7m
        alertname: EnumdSystemRemoved
        exp_alerts:
          - exp_labels: {severity: minor}
            exp_annotations: {summary: "UAM 123: no card is configured"}

  - name: a card is stale while others have a leader, and then none has
    interval: 1m
    input_series:
      - {series: 'enumd_alarm_active{instance="a", uam="261", severity="critical"}', values: 0 1x8}
      - {series: 'enumd_raft_has_leader{instance="a"}', values: 1 0x8}
      - {series: 'enumd_raft_has_leader{instance="b"}', values: 1x4 0x4}
    alert_rule_test:
      - {eval_time: 1m, alertname: EnumdCardStale, exp_alerts: []}
      - eval_time: 4m
        alertname: EnumdCardStale
        exp_alerts:
          - exp_labels: {instance: a, severity: major}
            exp_annotations: {summary: "a is behind the other cards"}
      - {eval_time: 4m, alertname: EnumdNoLeader, exp_alerts: []}
      - {eval_time: 5m, alertname: EnumdNoLeader, exp_alerts: []}
      - eval_time: 6m
        alertname: EnumdNoLeader
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "There is no leader, so changes are refused"}
      - {eval_time: 6m, alertname: EnumdCardStale, exp_alerts: []}

  - name: a card that stays behind is stale
    interval: 1m
    input_series:
      - {series: 'enumd_alarm_active{instance="a", uam="449", severity="major"}', values: 0 1 0 1x4}
      - {series: 'enumd_raft_has_leader{instance="a"}', values: 1x7}
    alert_rule_test:
      - {eval_time: 1m45s, alertname: EnumdCardStale, exp_alerts: []}
      - eval_time: 5m
        alertname: EnumdCardStale
        exp_alerts:
          - exp_labels: {instance: a, severity: major}
            exp_annotations: {summary: "a is behind the other cards"}

  - name: a lost card counts, whatever a joining card says, and an inhibited one does not
    interval: 1m
    input_series:
      - {series: 'enumd_card_state{instance="a", state="IS-NR"}', values: 1x9}
      - {series: 'enumd_cards{instance="a", state="OOS-MT-DSBLD"}', values: 1x9}
      - {series: 'enumd_cards{instance="a", state="OOS-MT"}', values: 0x4 1x4}
      - {series: 'enumd_card_state{instance="b", state="IS-NR"}', values: 0x9}
      - {series: 'enumd_cards{instance="b", state="OOS-MT"}', values: 0x9}
    alert_rule_test:
      - {eval_time: 4m, alertname: EnumdCardOutOfService, exp_alerts: []}
      - eval_time: 7m
        alertname: EnumdCardOutOfService
        exp_alerts:
          - exp_labels: {state: OOS-MT, severity: major}
            exp_annotations: {summary: "Cards that are OOS-MT: 1"}

  - name: a card is in service but not scraped
    interval: 1m
    input_series:
      - {series: 'enumd_cards{instance="a", state="IS-NR"}', values: 2x9}
      - {series: 'enumd_card_state{instance="a", state="IS-NR"}', values: 1x9}
      - {series: 'enumd_card_state{instance="b", state="IS-NR"}', values: 1x4 stale}
    alert_rule_test:
      - {eval_time: 4m, alertname: EnumdCardNotScraped, exp_alerts: []}
      - eval_time: 8m
        alertname: EnumdCardNotScraped
        exp_alerts:
          - exp_labels: {severity: minor}
            exp_annotations: {summary: "Cards in service that are not scraped: 1"}

  - name: load rises through both levels and over the rate
    interval: 1m
    input_series:
      - {series: 'enumd_alarm_active{instance="a", uam="124", severity="minor"}', values: 0 1 1 0x6}
      - {series: 'enumd_alarm_active{instance="a", uam="125", severity="major"}', values: 0x2 1x2 0x3}
      - {series: 'enumd_congestion_discards_total{instance="a"}', values: 7x4 900x4}
      - {series: 'enumd_kernel_drops_total{instance="a"}', values: 3x4 50+50x4}
    alert_rule_test:
      - {eval_time: 0m, alertname: EnumdCongestion, exp_alerts: []}
      - eval_time: 2m
        alertname: EnumdCongestion
        exp_alerts:
          - exp_labels: {instance: a, uam: "124", severity: minor}
            exp_annotations: {summary: "UAM 124: a is congested"}
      - eval_time: 4m
        alertname: EnumdCongestion
        exp_alerts:
          - exp_labels: {instance: a, uam: "125", severity: major}
            exp_annotations: {summary: "UAM 125: a is congested"}
      - {eval_time: 4m, alertname: EnumdOverCapacity, exp_alerts: []}
      - eval_time: 5m
        alertname: EnumdOverCapacity
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: "a discards queries over its rate"}
      - {eval_time: 8m, alertname: EnumdOverCapacity, exp_alerts: []}
      - {eval_time: 5m, alertname: EnumdKernelDrops, exp_alerts: []}
      - eval_time: 8m
        alertname: EnumdKernelDrops
        exp_alerts:
          - exp_labels: {instance: a, severity: major}
            exp_annotations: {summary: "a does not read its queries in time"}

  - name: a card's own alarms keep their severity, and the shared database alerts once
    interval: 1m
    input_series:
      - {series: 'enumd_alarm_active{instance="a", uam="84", severity="major"}', values: 0 1x4}
      - {series: 'enumd_alarm_active{instance="a", uam="443", severity="major"}', values: 0 1x4}
      - {series: 'enumd_alarm_active{instance="a", uam="77", severity="critical"}', values: 0 1x4}
      - {series: 'enumd_alarm_active{instance="a", uam="446", severity="major"}', values: 0 1x4}
      - {series: 'enumd_alarm_active{instance="b", uam="446", severity="major"}', values: 0 1x4}
    alert_rule_test:
      - {eval_time: 0m, alertname: EnumdConnectionDown, exp_alerts: []}
      - {eval_time: 0m, alertname: EnumdDatabaseFault, exp_alerts: []}
      - {eval_time: 0m, alertname: EnumdCardHot, exp_alerts: []}
      - {eval_time: 0m, alertname: EnumdDatabaseFilling, exp_alerts: []}
      - eval_time: 3m
        alertname: EnumdConnectionDown
        exp_alerts:
          - exp_labels: {instance: a, uam: "84", severity: major}
            exp_annotations: {summary: "UAM 84: a has a connection that is not open"}
      - eval_time: 3m
        alertname: EnumdDatabaseFault
        exp_alerts:
          - exp_labels: {instance: a, uam: "443", severity: major}
            exp_annotations: {summary: "UAM 443: a has a faulty copy"}
      - eval_time: 3m
        alertname: EnumdCardHot
        exp_alerts:
          - exp_labels: {instance: a, uam: "77", severity: critical}
            exp_annotations: {summary: "UAM 77: a is hot"}
      - eval_time: 3m
        alertname: EnumdDatabaseFilling
        exp_alerts:
          - exp_labels: {uam: "446", severity: major}
            exp_annotations: {summary: "UAM 446: the database is near its capacity"}

  - name: a balancer loses its cards, and then ends
    interval: 1m
    input_series:
      - {series: 'enumd_balancer_alarm{instance="x", uam="120"}', values: 0 1x2 stale}
      - {series: 'up{instance="x", job="enumd-balancer"}', values: 1x3 0x2}
    alert_rule_test:
      - {eval_time: 0m, alertname: EnumdBalancerHasNoCard, exp_alerts: []}
      - eval_time: 2m
        alertname: EnumdBalancerHasNoCard
        exp_alerts:
          - exp_labels: {instance: x, uam: "120", severity: critical}
            exp_annotations: {summary: "No card answers the balancer at x"}
      - eval_time: 5m
        alertname: EnumdBalancerUnreachable
        exp_alerts:
          - exp_labels: {instance: x, job: enumd-balancer, severity: critical}
            exp_annotations: {summary: "The balancer at x cannot be scraped"}

  - name: a card is isolated once no card hears it
    interval: 1m
    input_series:
      - {series: 'enumd_alarm_active{instance="a", uam="13", severity="major"}', values: 1x9}
      - {series: 'enumd_alarm_active{instance="b", uam="13", severity="major"}', values: 0x4 1x4}
    alert_rule_test:
      - {eval_time: 4m, alertname: EnumdCardIsolated, exp_alerts: []}
      - eval_time: 6m
        alertname: EnumdCardIsolated
        exp_alerts:
          - exp_labels: {severity: major}
            exp_annotations: {summary: "UAM 13: a card is isolated from the system"}

  - name: faults of a card's host
    interval: 1m
    input_series:
      - {series: 'enumd_alarm_active{instance="a", uam="9002", severity="major"}', values: 0 1}
      - {series: 'enumd_alarm_active{instance="a", uam="9004", severity="critical"}', values: 0 1}
      - {series: 'enumd_alarm_active{instance="a", uam="9006", severity="critical"}', values: 0 1}
      - {series: 'enumd_alarm_active{instance="a", uam="9024", severity="critical"}', values: 0 1}
      - {series: 'enumd_alarm_active{instance="a", uam="9026", severity="major"}', values: 0 1}
      - {series: 'enumd_alarm_active{instance="a", uam="9020", severity="major"}', values: 1 1}
      - {series: 'enumd_alarm_active{instance="b", uam="9020", severity="major"}', values: 1 1}
      - {series: 'enumd_alarm_active{instance="a", uam="9008", severity="major"}', values: 0 1}
      - {series: 'enumd_alarm_active{instance="b", uam="9008", severity="major"}', values: 0 1}
      - {series: 'enumd_alarm_active{instance="a", uam="9010", severity="major"}', values: 0 1}
    alert_rule_test:
      - {eval_time: 0m, alertname: EnumdCardStalled, exp_alerts: []}
      - eval_time: 1m
        alertname: EnumdCardStalled
        exp_alerts:
          - exp_labels: {instance: a, uam: "9002", severity: major}
            exp_annotations: {summary: "UAM 9002: changes stall at a"}
      - eval_time: 1m
        alertname: EnumdCardDuplicated
        exp_alerts:
          - exp_labels: {instance: a, uam: "9004", severity: critical}
            exp_annotations: {summary: "UAM 9004: another process runs as a"}
      - eval_time: 1m
        alertname: EnumdTwoSystems
        exp_alerts:
          - exp_labels: {instance: a, uam: "9024", severity: critical}
            exp_annotations: {summary: "UAM 9024: a hears another system of the same descent"}
      - eval_time: 1m
        alertname: EnumdChangesLost
        exp_alerts:
          - exp_labels: {instance: a, uam: "9026", severity: major}
            exp_annotations: {summary: "UAM 9026: a has saved changes that the system lacks"}
      - eval_time: 1m
        alertname: EnumdCardTooStale
        exp_alerts:
          - exp_labels: {instance: a, uam: "9006", severity: critical}
            exp_annotations: {summary: "UAM 9006: a is too far behind to answer"}
      - eval_time: 1m
        alertname: EnumdChangesImpaired
        exp_alerts:
          - exp_labels: {uam: "9020", severity: major}
            exp_annotations: {summary: "UAM 9020: an import has stalled (9020), or changes are dated ahead (9022)"}
      - eval_time: 1m
        alertname: EnumdChangeOverdue
        exp_alerts:
          - exp_labels: {uam: "9008", severity: major}
            exp_annotations: {summary: "UAM 9008: a scheduled change has not taken effect"}
      - eval_time: 1m
        alertname: EnumdCardClockWrong
        exp_alerts:
          - exp_labels: {instance: a, uam: "9010", severity: major}
            exp_annotations: {summary: "UAM 9010: the clock of a is far from the others'"}

  - name: a feed is judged by the card that has the best news of it
    interval: 1m
    input_series:
      - {series: 'enumd_feed_alarm{instance="a", feed="daily"}', values: 9013x9 9014x9}
      - {series: 'enumd_feed_alarm{instance="b", feed="daily"}', values: 0x4 9013x4 9014x9}
    alert_rule_test:
      - {eval_time: 4m, alertname: EnumdFeedStopped, exp_alerts: []}
      - eval_time: 7m
        alertname: EnumdFeedStopped
        exp_alerts:
          - exp_labels: {severity: major, feed: daily}
            exp_annotations: {summary: "UAM 9013: the files of the feed daily are not being applied"}
      - {eval_time: 7m, alertname: EnumdFeedQuiet, exp_alerts: []}
      - eval_time: 13m
        alertname: EnumdFeedQuiet
        exp_alerts:
          - exp_labels: {severity: minor, feed: daily}
            exp_annotations: {summary: "UAM 9014: no file has come for the feed daily"}

  - name: a certificate that expires soon
    interval: 1m
    input_series:
      - {series: 'enumd_alarm_active{instance="a", uam="9016", severity="major"}', values: 0x2 1x6}
    alert_rule_test:
      - {eval_time: 2m, alertname: EnumdCertificate, exp_alerts: []}
      - eval_time: 6m
        alertname: EnumdCertificate
        exp_alerts:
          - exp_labels: {severity: major, instance: a, uam: "9016"}
            exp_annotations: {summary: "UAM 9016: a needs a new certificate"}

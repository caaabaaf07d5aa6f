//! What is known of one card: its health, its round trip and its share of the load.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use crate::counters::{CardCounters, Health};

/// Below this a late reply is more often the scheduler's doing than the card's.
const MIN_TIMEOUT: Duration = Duration::from_millis(10);
/// Half of SIP's T1, so that a second card can answer before the caller repeats its INVITE.
pub(super) const MAX_TIMEOUT: Duration = Duration::from_millis(250);
/// Until a round trip is measured. It suits a card across a continent.
const FIRST_TIMEOUT: Duration = Duration::from_millis(100);

/// A card that says nothing for this long is no use to a call that is being set up.
const SILENCE_LIMIT: Duration = Duration::from_secs(1);
/// One or two lost datagrams do not condemn a card.
const MIN_UNANSWERED: u32 = 3;

/// A card that answers queries needs no probe, and an idle one only this often.
const IDLE_PROBE: Duration = Duration::from_secs(1);
/// A card in doubt or down is probed this often, so its return is seen soon.
const DOUBT_PROBE: Duration = Duration::from_millis(100);

/// The share of a card that has just returned, against 1 for a card in full service.
const LEAST_SHARE: f32 = 0.03;
/// A share grows back to 1 in this time.
const EASE_IN: Duration = Duration::from_secs(2);
/// What a lost query leaves of a share: a card that drops many soon gets few.
const SHARE_AFTER_LOSS: f32 = 0.9;

pub(super) struct Card {
    pub(super) counters: CardCounters,
    /// The smoothed round trip and its mean deviation, as in RFC 6298.
    round_trip: Option<(Duration, Duration)>,
    reply_timeout: Duration,
    /// When the first message went out since the card was last heard.
    silent_since: Option<Instant>,
    unanswered: u32,
    last_heard: Instant,
    last_probe: Option<Instant>,
    doubted: bool,
    /// The share when it was last cut, and when that was. `None` is a full share.
    cut: Option<(f32, Instant)>,
    /// Whether its last probe got REFUSED.
    pub(super) refuses_name: bool,
    /// Whether it has answered, and has refused no query since.
    pub(super) was_answering: bool,
    /// Its standing in the weighted round robin.
    pub(super) credit: f32,
}

impl Card {
    pub(super) fn new(address: SocketAddr, now: Instant) -> Self {
        let health = Health::Unknown;
        Self {
            counters: CardCounters { address, health, sent: 0, answered: 0, refused: 0 },
            round_trip: None,
            reply_timeout: FIRST_TIMEOUT,
            silent_since: None,
            unanswered: 0,
            last_heard: now,
            last_probe: None,
            doubted: false,
            cut: None,
            refuses_name: false,
            was_answering: false,
            credit: 0.0,
        }
    }

    pub(super) fn health(&self) -> Health {
        self.counters.health
    }

    /// How long a reply may take before it is late.
    pub(super) fn reply_timeout(&self) -> Duration {
        self.reply_timeout
    }

    pub(super) fn silence(&self, now: Instant) -> Duration {
        self.silent_since.map_or(Duration::ZERO, |since| now - since)
    }

    /// Whether it is in service and has not been silent for longer than a reply may take.
    pub(super) fn is_responsive(&self, now: Instant) -> bool {
        !self.health().is_down() && self.silence(now) < self.reply_timeout
    }

    pub(super) fn share(&self, now: Instant) -> f32 {
        self.cut.map_or(1.0, |(share, at)| (share + (now - at).div_duration_f32(EASE_IN)).min(1.0))
    }

    pub(super) fn asked(&mut self, now: Instant) {
        self.silent_since.get_or_insert(now);
        self.unanswered = self.unanswered.saturating_add(1);
    }

    pub(super) fn answered(&mut self, now: Instant) {
        if self.health().is_down() {
            self.cut = Some((LEAST_SHARE, now));
        }
        self.counters.health = Health::Up;
        (self.doubted, self.was_answering) = (false, true);
        self.heard(now);
    }

    /// The fault may be the query's, so it only calls for a probe.
    pub(super) fn refused_query(&mut self, now: Instant) {
        self.counters.refused += 1;
        (self.doubted, self.was_answering) = (true, false);
        self.heard(now);
    }

    pub(super) fn refused_probe(&mut self, now: Instant) {
        self.counters.health = Health::Refusing;
        self.heard(now);
    }

    pub(super) fn unreachable(&mut self, now: Instant) {
        self.counters.health = Health::Unreachable;
        self.heard(now);
    }

    fn heard(&mut self, now: Instant) {
        self.silent_since = None;
        self.unanswered = 0;
        self.last_heard = now;
    }

    /// A query is late. If the card answers others meanwhile, it is dropping or queueing some.
    pub(super) fn was_late(&mut self, now: Instant) {
        self.doubted = true;
        if self.is_responsive(now) {
            self.cut = Some(((self.share(now) * SHARE_AFTER_LOSS).max(LEAST_SHARE), now));
        }
    }

    pub(super) fn measured(&mut self, sample: Duration) {
        let (mean, deviation) =
            self.round_trip.map_or((sample, sample / 2), |(mean, deviation)| {
                ((mean * 7 + sample) / 8, (deviation * 3 + mean.abs_diff(sample)) / 4)
            });
        self.round_trip = Some((mean, deviation));
        self.reply_timeout = (mean + (deviation * 4).max(mean / 2)).clamp(MIN_TIMEOUT, MAX_TIMEOUT);
    }

    pub(super) fn doubt(&mut self) {
        self.doubted = true;
    }

    /// Takes note of a long silence, and says whether a probe should go out now.
    pub(super) fn check(&mut self, now: Instant) -> bool {
        if self.silence(now) >= SILENCE_LIMIT && self.unanswered >= MIN_UNANSWERED {
            self.counters.health = Health::Silent;
        }
        let wanted =
            self.doubted || !self.is_responsive(now) || now - self.last_heard >= IDLE_PROBE;
        let due = wanted && self.last_probe.is_none_or(|last| now - last >= DOUBT_PROBE);
        if due {
            self.last_probe = Some(now);
        }
        due
    }
}

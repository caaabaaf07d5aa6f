//! What is known of one card: its health, its round trip and its share of the load.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use crate::counters::{CardCounters, Health};

/// The least reply timeout. A shorter delay is more often the scheduler's fault than the card's.
const MIN_TIMEOUT: Duration = Duration::from_millis(10);
/// Half of SIP's T1, so that a second card can answer before the caller repeats its INVITE.
pub(super) const MAX_TIMEOUT: Duration = Duration::from_millis(250);
/// The reply timeout until a round trip is measured. It suits a card across a continent.
const FIRST_TIMEOUT: Duration = Duration::from_millis(100);

/// A card that is silent for this long is marked down: it is no use to a call that is being set up.
const SILENCE_LIMIT: Duration = Duration::from_secs(1);
/// It must also have left this many messages unanswered, for one or two may just have been lost.
const MIN_UNANSWERED: u32 = 3;

/// A card that answers queries needs no probe, and an idle one only this often.
const IDLE_PROBE_INTERVAL: Duration = Duration::from_secs(1);
/// A card that is suspect or down is probed this often, so that its recovery is seen soon.
const SUSPECT_PROBE_INTERVAL: Duration = Duration::from_millis(100);

/// The load share of a card that has just recovered. A card in full service has 1.
const MIN_SHARE: f32 = 0.03;
/// A share grows back to 1 in this time.
const RAMP_UP_TIME: Duration = Duration::from_secs(2);
/// Each lost query multiplies the share by this, so a card that drops many soon gets few.
const LOSS_PENALTY: f32 = 0.9;

pub(super) struct Card {
    pub(super) counters: CardCounters,
    /// The smoothed round trip and its mean deviation, as in RFC 6298.
    round_trip: Option<(Duration, Duration)>,
    reply_timeout: Duration,
    /// When the oldest message was sent of those since the card's last reply.
    silent_since: Option<Instant>,
    unanswered: u32,
    last_heard: Instant,
    last_probe: Option<Instant>,
    /// It was late or refused a query, so it is probed until it answers.
    is_suspect: bool,
    /// The load share just after it was last reduced, and when that was. `None` is a full share.
    reduced_share: Option<(f32, Instant)>,
    /// Whether its last probe got REFUSED.
    pub(super) refuses_name: bool,
    /// Whether it has answered, and has refused no query since.
    pub(super) was_answering: bool,
    /// Its accumulated weight in the weighted round robin.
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
            is_suspect: false,
            reduced_share: None,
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

    /// How long the card has left messages unanswered.
    pub(super) fn silence(&self, now: Instant) -> Duration {
        self.silent_since.map_or(Duration::ZERO, |since| now - since)
    }

    /// Whether it is in service and has not been silent for longer than a reply may take.
    pub(super) fn is_responsive(&self, now: Instant) -> bool {
        !self.health().is_down() && self.silence(now) < self.reply_timeout
    }

    /// Its weight in the round robin, from [`MIN_SHARE`] to 1.
    pub(super) fn share(&self, now: Instant) -> f32 {
        self.reduced_share
            .map_or(1.0, |(share, at)| (share + (now - at).div_duration_f32(RAMP_UP_TIME)).min(1.0))
    }

    pub(super) fn on_sent(&mut self, now: Instant) {
        self.silent_since.get_or_insert(now);
        self.unanswered = self.unanswered.saturating_add(1);
    }

    pub(super) fn on_answer(&mut self, now: Instant) {
        if self.health().is_down() {
            self.reduced_share = Some((MIN_SHARE, now));
        }
        self.counters.health = Health::Up;
        self.is_suspect = false;
        self.was_answering = true;
        self.reset_silence(now);
    }

    /// The query may be at fault, so this only triggers a probe and does not mark the card down.
    pub(super) fn on_query_refused(&mut self, now: Instant) {
        self.counters.refused += 1;
        self.is_suspect = true;
        self.was_answering = false;
        self.reset_silence(now);
    }

    pub(super) fn on_probe_refused(&mut self, now: Instant) {
        self.counters.health = Health::Refusing;
        self.reset_silence(now);
    }

    pub(super) fn on_unreachable(&mut self, now: Instant) {
        self.counters.health = Health::Unreachable;
        self.reset_silence(now);
    }

    fn reset_silence(&mut self, now: Instant) {
        self.silent_since = None;
        self.unanswered = 0;
        self.last_heard = now;
    }

    /// A reply is late. If the card is answering others, it is dropping or queueing some, so its
    /// share is reduced.
    pub(super) fn on_late_reply(&mut self, now: Instant) {
        self.is_suspect = true;
        if self.is_responsive(now) {
            self.reduced_share = Some(((self.share(now) * LOSS_PENALTY).max(MIN_SHARE), now));
        }
    }

    pub(super) fn record_round_trip(&mut self, sample: Duration) {
        let (mean, deviation) =
            self.round_trip.map_or((sample, sample / 2), |(mean, deviation)| {
                ((mean * 7 + sample) / 8, (deviation * 3 + mean.abs_diff(sample)) / 4)
            });
        self.round_trip = Some((mean, deviation));
        self.reply_timeout = (mean + (deviation * 4).max(mean / 2)).clamp(MIN_TIMEOUT, MAX_TIMEOUT);
    }

    pub(super) fn mark_suspect(&mut self) {
        self.is_suspect = true;
    }

    /// Marks the card down after a long silence. Returns whether to send it a probe now.
    pub(super) fn check_health(&mut self, now: Instant) -> bool {
        if self.silence(now) >= SILENCE_LIMIT && self.unanswered >= MIN_UNANSWERED {
            self.counters.health = Health::Silent;
        }
        let wanted = self.is_suspect
            || !self.is_responsive(now)
            || now - self.last_heard >= IDLE_PROBE_INTERVAL;
        let due = wanted && self.last_probe.is_none_or(|last| now - last >= SUSPECT_PROBE_INTERVAL);
        if due {
            self.last_probe = Some(now);
        }
        due
    }
}

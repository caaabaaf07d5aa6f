//! Watches the operator's certificate files: it loads new ones, and warns before they expire.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use enumd_config::Time;
use enumd_config::settings::Settings;
use enumd_net::tls::{Certificates, Security, SecurityError};
use tokio::task::block_in_place;

use super::own_certificates;
use crate::alarms::{AlarmMessage, Alarms, Condition, Subject, Uam};

const LOOK_EVERY: Duration = Duration::from_secs(2);
const WARNING_SECONDS: u64 = 30 * 86_400;

/// A certificate with a short life is renewed by a program, commonly when a third of it is left. So
/// only its last quarter calls for a warning.
fn expires_soon(validity: &Range<u64>, now_s: u64) -> bool {
    let life = validity.end.saturating_sub(validity.start);
    validity.end.saturating_sub(now_s) < WARNING_SECONDS.min(life / 4)
}

struct Renewal {
    settings: Settings,
    security: Arc<Security>,
    in_use: Certificates,
    /// Whether the files could not be used at the last look.
    was_unusable: bool,
}

/// `own` is what the card started with. Certificates that are made from the cluster key need no watch.
pub(crate) async fn watch_certificates(
    settings: Settings,
    security: Arc<Security>,
    own: Certificates,
    alarms: Alarms,
) {
    metrics::describe_gauge!(
        "enumd_certificate_expiry_time_seconds",
        "The Unix time at which this card's certificate, or an issuer's, expires"
    );
    let mut renewal = Renewal { settings, security, in_use: own, was_unusable: false };
    loop {
        let (alarm, detail) = block_in_place(|| renewal.look()).unzip();
        alarms.tell(AlarmMessage::Set(Condition::new(
            Subject::Certificate,
            alarm,
            detail.unwrap_or_default(),
        )));
        tokio::time::sleep(LOOK_EVERY).await;
    }
}

impl Renewal {
    fn look(&mut self) -> Option<(Uam, String)> {
        let unusable = self.load().err();
        // The files are replaced one after another, so they may be at odds for a moment.
        let is_lasting = std::mem::replace(&mut self.was_unusable, unusable.is_some());
        let (validity, now_s) = (self.in_use.validity(), enumd_sys::now_ms() / 1000);
        if let Some(validity) = &validity {
            metrics::gauge!("enumd_certificate_expiry_time_seconds").set(validity.end as f64);
        }
        if let Err(fault) = self.in_use.check(self.settings.advertised().host()) {
            return Some((Uam::CertificateRefusable, fault.to_string()));
        }
        if let Some(fault) = unusable.filter(|_| is_lasting) {
            return Some((Uam::CertificateNotLoaded, fault.to_string()));
        }
        let ending = validity.filter(|validity| expires_soon(validity, now_s))?;
        Some((Uam::CertificateExpiring, format!("at {}", Time::from_ms(ending.end * 1000))))
    }

    fn load(&mut self) -> Result<(), SecurityError> {
        if let Some(new) = own_certificates(&self.settings)?.filter(|read| *read != self.in_use) {
            new.check(self.settings.advertised().host())?;
            self.security.renew(&new)?;
            self.in_use = new;
            tracing::info!("the new certificate is in use");
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_warning_comes_thirty_days_ahead_or_in_the_last_quarter_of_a_short_life() {
        let warns = |life: u64, day: u64| expires_soon(&(0..life * 86_400), day * 86_400);
        assert_eq!([warns(365, 335), warns(365, 336), warns(365, 400)], [false, true, true]);
        assert_eq!([warns(8, 6), warns(8, 7)], [false, true]);
    }
}

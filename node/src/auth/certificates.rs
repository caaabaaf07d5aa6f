//! The card's TLS certificates: reads the operator's files, reloads them when they change, and
//! warns before they expire.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use enumd_config::Time;
use enumd_config::settings::Settings;
use enumd_net::tls::{Certificates, SecurityError, TlsContext};
use tokio::task::block_in_place;

use crate::alarms::{AlarmMessage, Alarms, Condition, Subject, Uam};

const CHECK_INTERVAL: Duration = Duration::from_secs(2);
const EXPIRY_WARNING_SECONDS: u64 = 30 * 86_400;

/// The operator's certificate, key and authority. `None` if the settings name none.
pub(super) fn read_own_certificates(
    settings: &Settings,
) -> Result<Option<Certificates>, SecurityError> {
    let (Some(certificate), Some(key), Some(authority)) =
        (&settings.tls_cert, &settings.tls_key, &settings.tls_ca)
    else {
        return Ok(None);
    };
    Certificates::read(certificate, key, authority).map(Some)
}

/// Every name and address by which a client might reach this host, for a derived certificate.
pub(super) fn host_names(settings: &Settings) -> Vec<String> {
    let interfaces =
        nix::ifaddrs::getifaddrs().into_iter().flatten().filter_map(|interface| interface.address);
    let addresses = interfaces.filter_map(|address| {
        let v4 = address.as_sockaddr_in().map(|v4| v4.ip().to_string());
        v4.or_else(|| address.as_sockaddr_in6().map(|v6| v6.ip().to_string()))
    });
    let host = nix::unistd::gethostname().ok().and_then(|name| name.into_string().ok());
    let host = host.filter(|name| name.parse::<enumd_config::Domain>().is_ok());
    let given =
        [settings.admin_address(), settings.advertised()].into_iter().chain(settings.pdbi.clone());
    given
        .map(|address| address.host().to_owned())
        .chain(["localhost".into()])
        .chain(host)
        .chain(addresses)
        .collect()
}

/// A certificate with a short life is renewed by a program, commonly when a third of it is left. So
/// only its last quarter calls for a warning.
fn expires_soon(validity: &Range<u64>, now_s: u64) -> bool {
    let life = validity.end.saturating_sub(validity.start);
    validity.end.saturating_sub(now_s) < EXPIRY_WARNING_SECONDS.min(life / 4)
}

struct CertificateWatch {
    settings: Settings,
    security: Arc<TlsContext>,
    in_use: Certificates,
    /// Whether the files could not be used at the last check.
    last_load_failed: bool,
}

/// Watches the operator's files; `own` is what they held at the start. Certificates that are
/// derived from the cluster key need no watch.
pub(crate) async fn watch_certificates(
    settings: Settings,
    security: Arc<TlsContext>,
    own: Certificates,
    alarms: Alarms,
) {
    metrics::describe_gauge!(
        "enumd_certificate_expiry_time_seconds",
        "The Unix time at which this card's certificate, or an issuer's, expires"
    );
    let mut watch = CertificateWatch { settings, security, in_use: own, last_load_failed: false };
    loop {
        let (alarm, detail) = block_in_place(|| watch.check()).unzip();
        alarms.tell(AlarmMessage::Set(Condition::new(
            Subject::Certificate,
            alarm,
            detail.unwrap_or_default(),
        )));
        tokio::time::sleep(CHECK_INTERVAL).await;
    }
}

impl CertificateWatch {
    /// Reloads the files, and returns the alarm that should be active, with its detail.
    fn check(&mut self) -> Option<(Uam, String)> {
        let load_error = self.reload().err();
        // The files are replaced one after another and may not match for a moment, so only a second
        // failure in a row raises the alarm.
        let failed_before = std::mem::replace(&mut self.last_load_failed, load_error.is_some());
        let validity = self.in_use.validity();
        let now_s = enumd_sys::now_ms() / 1000;
        if let Some(validity) = &validity {
            metrics::gauge!("enumd_certificate_expiry_time_seconds").set(validity.end as f64);
        }
        if let Err(fault) = self.in_use.check(self.settings.advertised().host()) {
            return Some((Uam::CertificateRefusable, fault.to_string()));
        }
        if let Some(fault) = load_error.filter(|_| failed_before) {
            return Some((Uam::CertificateNotLoaded, fault.to_string()));
        }
        let expiring = validity.filter(|validity| expires_soon(validity, now_s))?;
        Some((Uam::CertificateExpiring, format!("at {}", Time::from_ms(expiring.end * 1000))))
    }

    fn reload(&mut self) -> Result<(), SecurityError> {
        if let Some(new) =
            read_own_certificates(&self.settings)?.filter(|read| *read != self.in_use)
        {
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

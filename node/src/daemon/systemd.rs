//! Tells systemd the card's state, if systemd started it.

use std::env;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr as UnixAddr, UnixDatagram};
use std::sync::Arc;
use std::time::Duration;

use itertools::Itertools;
use tokio::time::{sleep, timeout};

use crate::alarms::Uam;
use crate::health::{Health, Survey, role_name};
use crate::listeners::Listeners;

const STATUS_EVERY: Duration = Duration::from_secs(1);

pub(super) fn notify(state: &str) {
    let Ok(name) = env::var("NOTIFY_SOCKET") else { return };
    let address = name
        .strip_prefix('@')
        .map_or_else(|| UnixAddr::from_pathname(&name), UnixAddr::from_abstract_name);
    let send = |address| UnixDatagram::unbound()?.send_to_addr(state.as_bytes(), &address);
    if let Err(error) = address.and_then(send) {
        tracing::warn!("cannot tell systemd {state}: {error}");
    }
}

/// Keeps the line that `systemctl status` shows up to date.
pub(super) async fn report_status(health: Health) {
    let mut last_sent = String::new();
    while env::var_os("NOTIFY_SOCKET").is_some() {
        let status = status_line(&*health.latest().await);
        if status != last_sent {
            notify(&format!("STATUS={status}"));
            last_sent = status;
        }
        sleep(STATUS_EVERY).await;
    }
}

fn status_line(survey: &Survey) -> String {
    let Some(card) = survey.location else { return "Waiting to join".into() };
    let reason =
        survey.own.not_ready_reason.as_ref().map(|why| format!(" ({why})")).unwrap_or_default();
    let role =
        if survey.replica.in_touch { role_name(survey.replica.role) } else { "no majority".into() };
    let system_alarm = survey.system_alarm.filter(|uam| *uam != Uam::SystemAvailable);
    let of_system =
        system_alarm.into_iter().chain(survey.change_alarms.iter().map(|(uam, _)| *uam));
    let own = survey.own.alarms.iter().map(|(uam, _)| *uam);
    let uams = own.chain(of_system.map(Uam::number)).unique().join(", ");
    let alarms = if uams.is_empty() { "no alarm".into() } else { format!("UAM {uams}") };
    format!("Card {card} is {}{reason}; {role}; {alarms}", survey.own.state())
}

/// Tells the watchdog that the card is alive, as long as every lane runs. A hung disk or a lost majority
/// does not stop this, because the card still answers, and a restart would end that.
pub(super) async fn feed_watchdog(listeners: Arc<Listeners>) {
    let micros = env::var("WATCHDOG_USEC").ok().and_then(|micros| micros.parse().ok());
    let Some(limit) = micros.map(Duration::from_micros) else { return };
    loop {
        match timeout(limit / 2, listeners.ping_lanes()).await {
            Ok(()) => {
                notify("WATCHDOG=1");
                sleep(limit / 4).await;
            }
            Err(_) => tracing::error!(
                "a thread that answers queries hangs, so systemd will restart this card"
            ),
        }
    }
}

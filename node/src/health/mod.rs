//! A card's state and the system's status. The [`Monitor`] keeps them, and [`Health`] reads them.

mod feeds;
mod monitor;
mod report;
mod roll;
mod staleness;
mod survey;
mod temperature;
mod timeliness;

use std::sync::Arc;

use enumd_api::Status;
use enumd_replication::Replica;
use tokio::sync::{mpsc, oneshot};

pub(crate) use feeds::feed_alarm;
pub(crate) use monitor::{Monitor, Monitored};
pub(crate) use report::Report;
pub(crate) use survey::{Survey, alarm, role_name};

/// A request that the monitor takes after any change to the tables that came before it.
struct SurveyRequest {
    /// Whether the last survey will not do.
    fresh: bool,
    reply: oneshot::Sender<Arc<Survey>>,
}

#[derive(Clone)]
pub(crate) struct Health {
    replica: &'static Replica,
    requests: mpsc::Sender<SurveyRequest>,
}

impl Health {
    /// The last survey. It is at most a second old, and follows the card's current tables.
    pub(crate) async fn latest(&self) -> Arc<Survey> {
        self.request(false).await
    }

    /// A survey of what has been heard up to this moment.
    pub(crate) async fn fresh(&self) -> Arc<Survey> {
        self.request(true).await
    }

    /// Asks every card first, so that levels and alarms are of this moment. A card that has only
    /// just started waits to hear the others before it reports that they are gone.
    pub(crate) async fn status(&self) -> Status {
        loop {
            self.replica.roster.refresh().await;
            if let Some(status) = self.fresh().await.status() {
                return status;
            }
            tokio::time::sleep(monitor::SETTLING / 40).await;
        }
    }

    async fn request(&self, fresh: bool) -> Arc<Survey> {
        let (reply, survey) = oneshot::channel();
        self.requests.send(SurveyRequest { fresh, reply }).await.ok();
        survey.await.expect("the monitor runs as long as the process")
    }
}

//! How the rest of the card asks the monitor for a survey.

use std::sync::Arc;
use std::time::Duration;

use enumd_api::Status;
use enumd_replication::Replica;
use tokio::sync::{mpsc, oneshot};

use super::survey::Survey;

/// How often `status` asks again while a card that has just started waits to hear the others.
const STATUS_RETRY_INTERVAL: Duration = Duration::from_millis(50);

/// The monitor serves a request only after any change to the tables that came before it.
pub(super) struct SurveyRequest {
    /// Whether it needs a new survey, and not the last one.
    pub fresh: bool,
    pub reply: oneshot::Sender<Arc<Survey>>,
}

#[derive(Clone, derive_new::new)]
#[new(visibility = "pub(super)")]
pub(crate) struct Health {
    replica: &'static Replica,
    requests: mpsc::Sender<SurveyRequest>,
}

impl Health {
    /// The last survey. It is at most a second old, and reflects the card's current tables.
    pub(crate) async fn latest(&self) -> Arc<Survey> {
        self.request(false).await
    }

    /// A new survey, from the heartbeats that have arrived so far.
    pub(crate) async fn fresh(&self) -> Arc<Survey> {
        self.request(true).await
    }

    /// The system's status. Every card is called first, so that levels and alarms are current. A
    /// card that has only just started waits to hear the others before it reports that they are
    /// gone.
    pub(crate) async fn status(&self) -> Status {
        loop {
            self.replica.roster.refresh().await;
            if let Some(status) = self.fresh().await.status() {
                return status;
            }
            tokio::time::sleep(STATUS_RETRY_INTERVAL).await;
        }
    }

    async fn request(&self, fresh: bool) -> Arc<Survey> {
        let (reply, survey) = oneshot::channel();
        self.requests.send(SurveyRequest { fresh, reply }).await.ok();
        survey.await.expect("the monitor runs as long as the process")
    }
}

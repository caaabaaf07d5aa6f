//! The metrics of the changes that come through this card.

use std::time::Duration;

use enumd_api::ErrorCode;
use enumd_numbers::Summary;
use enumd_replication::Operation;
use metrics::{counter, describe_counter, describe_histogram, histogram};

#[derive(Clone, Copy, derive_more::Display)]
#[display(rename_all = "lowercase")]
pub(super) enum ChangeKind {
    Tables,
    Numbers,
    /// A file, by `import` or by `follow`.
    Import,
    /// An import that its client gave up, as when the file is refused.
    Abandoned,
}

/// Describes the metrics, and starts the counters at 0: one that appears only with its first event
/// hides that event from `rate()`.
pub(crate) fn describe() {
    describe_counter!("enumd_changes_total", "Transactions that were committed through this card");
    describe_counter!("enumd_changed_rows_total", "Rows that they added, changed or deleted");
    describe_counter!(
        "enumd_changes_refused_total",
        "Changes that this card refused, by error code"
    );
    describe_counter!(
        "enumd_imports_abandoned_total",
        "Imports that ended with no change, as when the file is refused"
    );
    describe_histogram!(
        "enumd_change_seconds",
        "Time from taking a change until it is committed and served"
    );
    for kind in [ChangeKind::Tables, ChangeKind::Numbers, ChangeKind::Import] {
        counter!("enumd_changes_total", "kind" => kind.to_string()).increment(0);
        counter!("enumd_changed_rows_total", "kind" => kind.to_string()).increment(0);
    }
    counter!("enumd_imports_abandoned_total").increment(0);
    use ErrorCode::{Forbidden, Invalid, NoMajority, Rejected, Storage, Unauthorized};
    for code in [Forbidden, Invalid, NoMajority, Rejected, Storage, Unauthorized] {
        counter!("enumd_changes_refused_total", "code" => code.to_string()).increment(0);
    }
}

pub(crate) fn count_refusal(code: impl ToString) {
    counter!("enumd_changes_refused_total", "code" => code.to_string()).increment(1);
}

impl ChangeKind {
    /// `None` for an operation that changes no row, such as a step of a load.
    pub(super) fn of(operation: &Operation) -> Option<Self> {
        match operation.inner() {
            Operation::FinishLoad(finish) | Operation::FinishTimed { finish, .. } => {
                (!finish.dry_run).then_some(Self::Import)
            }
            Operation::FinishLoads { finishes, .. } => {
                finishes.iter().any(|finish| !finish.dry_run).then_some(Self::Import)
            }
            Operation::Port { feed: Some(_), .. } => Some(Self::Import),
            Operation::AbandonLoad(_) => Some(Self::Abandoned),
            Operation::Edit { .. } | Operation::RetireFeed(_) => Some(Self::Tables),
            Operation::BeginLoad { .. } => None,
            other => (!other.is_bookkeeping()).then_some(Self::Numbers),
        }
    }

    pub(super) fn count(self, Summary { added, changed, deleted, .. }: Summary, delay: Duration) {
        if let Self::Abandoned = self {
            return counter!("enumd_imports_abandoned_total").increment(1);
        }
        let labels = [("kind", self.to_string())];
        counter!("enumd_changes_total", &labels).increment(1);
        counter!("enumd_changed_rows_total", &labels).increment(added + changed + deleted);
        histogram!("enumd_change_seconds", &labels).record(delay);
    }
}

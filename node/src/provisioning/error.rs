//! Why a request is refused or fails.

use enumd_config::commands::Rejection;
use enumd_config::tables::Role;
use enumd_config::{Finding, LayerName, Number, Time, UserName};
use enumd_numbers::Target;
use enumd_replication::{MAX_PORTS, Refusal, TakeoverError, Unavailable};
use itertools::Itertools;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ProvisionError {
    #[error("this token {}; use the admin token, or that of a user with the role {needed}", match role {
        Role::Read => "is read-only".into(),
        other => format!("has the role {other}"),
    })]
    Forbidden { role: Role, needed: Role },
    #[error(
        "this token may change only the layers {allowed}, and this is for {layer}; give --layer, or use another token"
    )]
    ForbiddenLayer { layer: LayerName, allowed: String },
    #[error("the token's user has been removed")]
    UserRemoved,
    #[error("there is no user {0}; `enumd users list` shows them")]
    NoSuchUser(UserName),
    #[error("{0}")]
    Invalid(String),
    #[error("{name} is refused, and nothing changed: {}", cause.with_code())]
    FileRefused { name: String, cause: Box<enumd_feed::Error> },
    /// A valid request could not be carried out, or an audit found a fault.
    #[error("{0}")]
    Failed(String),
    #[error(
        "a batch has at most {MAX_PORTS} changes, and this one has {0}; use `enumd numbers import`"
    )]
    TooManyChanges(usize),
    #[error(
        "the database has no row for {number}; it is in the block {block}. To cut it out of that, delete {number}..{number}"
    )]
    InBlock { number: Number, block: Target },
    #[error(
        "the database has no row for {number}; it has its route from the prefix {prefix}. To except it from that, set it with no entity"
    )]
    InPrefix { number: Number, prefix: Target },
    #[error("the layer {layer} has no {what}, but {other} has; give --layer {other}")]
    InOtherLayer { what: String, layer: LayerName, other: LayerName },
    #[error("{0}. Nothing changed{others}", others = String::from_iter(.1.iter().map(|left| format!("\n{left}"))))]
    NothingToMove(String, Vec<Finding>),
    #[error(
        "the history is complete only since {since}, so it cannot say what was answered at {asked}; histdays and histrows say how much is kept"
    )]
    BeforeHistory { asked: Time, since: Time },
    #[error("the upgrade cannot be finished, and nothing changed:\n  {0}")]
    UpgradeBlocked(String),
    #[error(transparent)]
    Takeover(#[from] TakeoverError),
    #[error(transparent)]
    Rejected(#[from] Rejection),
    #[error("{}{}", listed.iter().join("\n"), if *more > 0 { format!("\nand {more} more") } else { String::new() })]
    SeveralRejected { listed: Vec<Rejection>, more: usize },
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}

pub(super) type Result<T> = std::result::Result<T, ProvisionError>;

//! PDBI, the protocol that provisions EAGLE's number database. PDBI files and live sessions share
//! the parser in [`command`]. Nothing here does I/O. `docs/pdbi.md` has the rules.
//!
//! This crate is internal to enumd. Its interface may change in any release.

pub mod command;
mod draft;
mod request;
mod response;
mod retrieval;

pub use draft::{Draft, Update};
pub use request::{ConnectOptions, Request, iid_of};
pub use response::{Response, ReturnCode};
pub use retrieval::Retrieval;

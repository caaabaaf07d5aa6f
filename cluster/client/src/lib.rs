//! What a switch links: a resolver that fails over, a balancer, and the ENUM and tel URI rules.
//!
//! - [`Resolver`] asks a list of cards, and loses no query when one of them fails.
//! - [`Balancer`] is the same logic as a DNS proxy.
//! - [`Lookup`] turns a number into URIs, by RFC 6116 and as Kamailio does.
//! - [`Router`] decides what becomes of a request's [`Uri`], as Clearwater does.
//!
//! ```no_run
//! use enumd_client::{Lookup, Resolver};
//!
//! # async fn call() -> Result<(), Box<dyn std::error::Error>> {
//! let resolver = Resolver::start(&["127.0.0.1:5301".parse()?, "127.0.0.1:5302".parse()?])?;
//! let lookup = Lookup::default().service("+sip+pstn:tel".parse()?);
//! for contact in lookup.find(&resolver, &"+12025550101".parse()?).await?.contacts {
//!     println!("{} q={}", contact.uri, contact.q);
//! }
//! # Ok(())
//! # }
//! ```

mod acl;
mod balancer;
mod counters;
mod engine;
mod error;
mod failover;
mod identity;
mod limits;
mod lookup;
mod resolver;
mod router;
mod uri;
mod wire;

pub use balancer::Balancer;
pub use counters::{CardCounters, Counters, Health};
pub use error::{ResolveError, StartError};
pub use identity::Identity;
pub use lookup::{
    Branch, BranchLabel, Contact, E164, E164Error, Found, Lookup, Portability, QValue, Service,
    SettingError, SkipReason, Skipped, Suffix, TelParams,
};
pub use resolver::Resolver;
pub use router::{Class, Decision, Outcome, Remark, Router};
pub use uri::{Host, SipUri, TelUri, Uri, UriError};

/// Makes a property test use the same cases in each run.
#[cfg(test)]
fn seeded_config() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { rng_seed, failure_persistence: None, ..Default::default() }
}

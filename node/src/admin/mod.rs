//! The front ends through which people and programs reach a card.

mod console;
pub(crate) mod http;
pub(crate) mod pdbi;
mod streams;

//! The front ends through which people and programs reach a card.

mod console;
pub(crate) mod http;

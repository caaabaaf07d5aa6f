//! `enumd status` and `enumd explain`.

use std::fmt::Display;

use enumd_node::api::{Explanation, Status};
use serde::Serialize;

use crate::admin::{AdminArgs, escape};
use crate::exit::Unreachable;
use crate::output;

#[derive(clap::Args)]
pub(crate) struct StatusArgs {
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    cards: AdminArgs,
}

#[derive(clap::Args)]
pub(crate) struct ExplainArgs {
    /// In international form, such as +12025550101
    number: String,
    /// The record type that is asked for
    #[arg(long = "type", value_name = "TYPE", default_value = "naptr", value_parser = ["naptr", "ns", "cname"], ignore_case = true)]
    kind: String,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    cards: AdminArgs,
}

fn show(value: &(impl Display + Serialize), json: bool) -> anyhow::Result<()> {
    if json { output::print_json(value) } else { output::print(value) }
}

pub(crate) fn status(args: StatusArgs) -> anyhow::Result<()> {
    match args.cards.connect()?.get::<Status>("status") {
        Ok(status) => show(&status, args.json),
        Err(error) if error.is::<Unreachable>() => {
            show(&Status::unreachable(), args.json).and(Err(error))
        }
        Err(error) => Err(error),
    }
}

pub(crate) fn explain(args: ExplainArgs) -> anyhow::Result<()> {
    anyhow::ensure!(!args.number.trim().is_empty(), "the number is empty");
    let path = format!("explain/{}?type={}", escape(&args.number), args.kind);
    show(&args.cards.connect()?.get::<Explanation>(&path)?, args.json)
}

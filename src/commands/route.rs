//! `enumd route`: what an IMS core would do with a request URI.

use enumd_client::{Host, Router, Suffix, Uri};

use crate::output;
use crate::servers::Servers;

#[derive(clap::Args)]
#[command(override_usage = "enumd route <URI> --server <ADDR>... --home-domain <D> [OPTIONS]")]
pub(crate) struct Args {
    /// The request URI: tel, sip or sips
    uri: Option<String>,
    #[command(flatten)]
    servers: Servers,
    /// The domain whose SIP URIs may stand for telephone numbers
    #[arg(long, value_name = "D")]
    home_domain: Host,
    /// Look a SIP URI up only if it has user=phone
    #[arg(long)]
    enforce_user_phone: bool,
    /// Look a number up only if it is global
    #[arg(long)]
    enforce_global_only_lookups: bool,
    /// The domain under which numbers are looked up
    #[arg(long, value_name = "S", default_value = "e164.arpa")]
    suffix: Suffix,
}

pub(crate) fn run(mut args: Args) -> anyhow::Result<()> {
    let uri: Uri = args.servers.take_argument(args.uri, "a URI to route")?;
    let router = Router::new(args.home_domain)
        .enforce_user_phone(args.enforce_user_phone)
        .enforce_global_only_lookups(args.enforce_global_only_lookups)
        .suffix(args.suffix);
    let decision =
        args.servers.with_resolver(async |resolver| router.decide(resolver, &uri).await)?;
    decision.remarks.iter().for_each(|remark| output::note(format_args!("{remark}")));
    output::print(format_args!("{}\n", decision.outcome))
}

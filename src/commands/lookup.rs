//! `enumd lookup`: the URIs of a number, as a switch would find them.

use enumd_client::{
    Branch, BranchLabel, Contact, Found, Lookup, Service, SkipReason, Suffix, TelParams, Uri,
    UriError,
};
use enumd_feed::Country;
use serde_json::{Value, json};

use crate::servers::Servers;
use crate::{output, typed};

#[derive(clap::Args)]
#[command(override_usage = "enumd lookup <NUMBER|URI> --server <ADDR>... [OPTIONS]")]
pub(crate) struct Args {
    /// A number in international form, or a tel or SIP URI that holds one
    #[arg(value_name = "NUMBER|URI")]
    number: Option<String>,
    /// The number is national, of the country with this code
    #[arg(long, value_name = "CC")]
    country: Option<Country>,
    #[command(flatten)]
    servers: Servers,
    /// The domain under which numbers are looked up
    #[arg(long, value_name = "S", default_value = "e164.arpa")]
    suffix: Suffix,
    /// The records wanted: voice takes E2U+voice:sip, and +sip+pstn:tel takes either of those
    /// services. Without it, E2U+sip
    #[arg(long, value_name = "S")]
    service: Option<Service>,
    /// Parameters to add to each tel and SIP URI, such as ';npdi'
    #[arg(long, value_name = "P")]
    tel_params: Option<TelParams>,
    /// Look in the infrastructure tree, and find its branch in this way
    #[arg(long, value_name = "cc|txt|ebl")]
    infrastructure: Option<Branch>,
    /// The label at which the infrastructure tree branches off
    #[arg(long, value_name = "L", default_value = "i", requires = "infrastructure")]
    branch_label: BranchLabel,
    /// Print JSON, with the portability parameters as fields
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(mut args: Args) -> anyhow::Result<()> {
    let text: String = args.servers.take_argument(args.number, "a number to look up")?;
    let number = typed::to_resolve(&text, args.country)?;
    let mut lookup = Lookup::default()
        .suffix(args.suffix)
        .service(args.service.unwrap_or_default())
        .tel_params(args.tel_params.unwrap_or_default());
    if let Some(branch) = args.infrastructure {
        lookup = lookup.infrastructure(branch, args.branch_label);
    }
    let found =
        args.servers.with_resolver(async |resolver| lookup.find(resolver, &number).await)?;

    for record in found.skipped.iter().filter(|record| record.reason != SkipReason::Service) {
        output::note(format_args!("{record}"));
    }
    for Contact { uri, .. } in &found.contacts {
        if let Some(error) = uri.parse::<Uri>().err().filter(|error| *error != UriError::Scheme) {
            output::note(format_args!("a switch may refuse {uri}: {error}"));
        }
    }
    if args.json {
        let contacts: Vec<_> = found.contacts.iter().map(contact_json).collect();
        let all = json!({"number": number.to_string(), "name": found.name, "contacts": contacts});
        output::print_json(&all)?;
    } else {
        for contact in &found.contacts {
            output::print(format_args!("{} q={}\n", contact.uri, contact.q))?;
        }
    }
    anyhow::ensure!(!found.contacts.is_empty(), "{number} was not found: {}", why_empty(&found));
    Ok(())
}

fn contact_json(contact: &Contact) -> Value {
    let portability = contact.portability();
    json!({
        "uri": contact.uri,
        "q": f64::from(contact.q),
        "order": contact.order,
        "preference": contact.preference,
        "service": contact.service,
        "npdi": portability.npdi,
        "rn": portability.rn,
        "rn-context": portability.rn_context,
    })
}

fn why_empty(found: &Found) -> String {
    let Found { name, skipped, .. } = found;
    let offered = found.other_services();
    if skipped.is_empty() {
        format!("{name} has no NAPTR records")
    } else if offered.is_empty() {
        format!("no record at {name} is usable")
    } else {
        format!("{name} offers other services, so try --service {}", offered.concat())
    }
}

//! `aud-data`: compares the cards' digests at one level.

use enumd_config::commands::Listing;
use enumd_replication::Replica;

/// Returns the report, as an error if any card is damaged or differs from the majority.
pub(super) async fn audit(replica: &Replica) -> Result<String, String> {
    let (level, mut audits) = replica.auditor.audit_all().await;
    audits.sort_by_key(|(card, _)| *card);
    let digests: Vec<u64> = audits.iter().filter_map(|(_, audit)| audit.as_ref()?.digest).collect();
    let is_majority =
        |digest| digests.iter().filter(|other| **other == digest).count() * 2 > digests.len();
    let mut listing = Listing::new(&["LOC", "DIGEST", "RESULT"]);
    let mut faults = 0;
    for (card, audit) in &audits {
        let digest = audit.and_then(|audit| audit.digest);
        let (result, is_fault) = match (audit, digest) {
            (None, _) => ("not reached", false),
            (Some(audit), _) if !audit.sound => ("damaged; it is healing", true),
            (_, None) => ("not at this level", false),
            (_, Some(digest)) if is_majority(digest) => ("ok", false),
            _ => ("differs", true),
        };
        faults += usize::from(is_fault);
        let digest = Listing::cell(digest.map(|digest| format!("{digest:016x}")));
        listing.row(&[card, &digest, &result]);
    }
    let compared = digests.len();
    let all = audits.len();
    if faults > 0 {
        let cause = format!("the audit at level {level} found a fault on {faults} of {all} cards");
        return Err(format!("{cause}\n{}", listing.to_string().trim_end()));
    }
    Ok(format!(
        "{listing}At level {level}, {compared} of {all} cards were compared, and they agree.\n"
    ))
}

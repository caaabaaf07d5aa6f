//! The loss of a site that has the majority, a takeover, and the site's return.

use std::io;
use std::process::Command;

use serde_json::json;

use super::{BEHAVIOUR_TIMEOUT, Testbed};
use crate::Link;
use crate::check::convergence;
use crate::history::{Action, Behaviour, Card, Number, loc};

/// No client of the workload uses it.
const ISOLATED_NUMBER: Number = 999_500_000_000;
const UAM_LOST_CHANGES: u64 = 9026;

fn output_of(command: &mut Command) -> io::Result<String> {
    let output = command.output()?;
    if !output.status.success() {
        let arguments = Vec::from_iter(command.get_args().map(|word| word.to_string_lossy()));
        let cause = String::from_utf8_lossy(&output.stderr);
        return Err(io::Error::other(format!("enumd {} failed: {cause}", arguments.join(" "))));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

impl Testbed<'_> {
    /// Cuts the `site` off, has it acknowledge a change that the others never get, and kills it. Returns
    /// that change's routing number. The writers are held, so no other change is lost.
    pub(crate) fn lose_site(&mut self, site: &[Card]) -> io::Result<u64> {
        self.hold_writers_until_agreed(self.now() + convergence::LIMIT)?;
        self.recorder().record_action(Action::GiveUp(site.to_vec()));
        self.both_ways(site, &self.cards_except(site), Link::Cut);
        let rn = self.now();
        let path = format!("/api/v1/numbers/{ISOLATED_NUMBER}");
        let body = json!({"rn": rn.to_string()}).to_string();
        let port = || self.cluster.api(site[0]).request("PUT", &path, &body).ok()?.ok().ok();
        let no_write = || io::Error::other("the site with the majority acknowledged no write");
        self.poll(BEHAVIOUR_TIMEOUT, port)?.ok_or_else(no_write)?;
        self.kill(site);
        Ok(rn)
    }

    /// Runs `enumd takeover`, and lets the writers go on.
    pub(crate) fn take_over(&self, card: Card) -> io::Result<()> {
        output_of(self.cluster.command(card).args(["takeover", "--yes"]))?;
        self.workload.hold_writers(false);
        Ok(())
    }

    /// Checks that the file which a returned card's alarm names has the change with `rn`, and can be
    /// imported. It also acknowledges the alarms.
    pub(crate) fn recover_lost_change(&self, site: &[Card], rn: u64) -> io::Result<()> {
        let card = site[0];
        self.expect_all(site, Behaviour::Shows(UAM_LOST_CHANGES))?;
        self.expect_all(site, Behaviour::Acknowledges)?;
        let status = self.cluster.api(card).status()?;
        let texts = status["alarms"].as_array().into_iter().flatten();
        let mut words =
            texts.filter_map(|alarm| alarm["text"].as_str()).flat_map(|it| it.split(' '));
        let data = self.cluster.data(card);
        let no_file = || io::Error::other(format!("no alarm names a file of card {}", loc(card)));
        let name =
            words.rfind(|word| word.ends_with(".csv") && word.contains(&format!("card-{card}/")));
        let file = data.join(name.and_then(|path| path.rsplit('/').next()).ok_or_else(no_file)?);
        let text = std::fs::read_to_string(&file)?;
        if !text.contains(&format!("\n{ISOLATED_NUMBER},,,{rn},")) {
            return Err(io::Error::other(format!(
                "{} lacks the change that was lost",
                file.display()
            )));
        }
        for card in site {
            self.command(*card, &format!("ack-lost-chg:loc={}", loc(card)))?;
        }
        // The writers load files too, and only one load runs at a time.
        self.hold_writers_until_agreed(self.now() + convergence::LIMIT)?;
        output_of(self.cluster.command(card).args(["numbers", "import", "--dry-run"]).arg(file))?;
        self.workload.hold_writers(false);
        Ok(())
    }
}

//! Shell completions and the manual page, made from the command line's own definition.

use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;

use crate::output;

const DESCRIPTION: &str = ".SH DESCRIPTION
enumd tells a switch, over DNS, which network serves a telephone number.
A system is 1 to 16 processes, its cards. Every card has a full copy of the data.
";
const FILES: &str = ".SH FILES
.TP
/etc/enumd/enumd.toml
The settings of the packaged card.
.TP
/var/lib/enumd
Its data folder.
.TP
/usr/share/doc/enumd
The manual.
";

#[derive(clap::Args)]
pub(crate) struct CompletionsArgs {
    shell: Shell,
}

pub(crate) fn completions(args: &CompletionsArgs, mut root: Command) -> anyhow::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut root, "enumd", &mut script);
    output::print(String::from_utf8(script)?)
}

/// One page, with a section for each command.
pub(crate) fn page(root: Command) -> anyhow::Result<()> {
    let mut root = root.disable_help_subcommand(true);
    root.build();
    let mut page = Vec::new();
    let man = Man::new(root.clone());
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    page.extend(DESCRIPTION.as_bytes());
    man.render_extra_section(&mut page)?;
    let mut page = String::from_utf8(page)?.replace(".SH EXTRA", ".SH \"EXIT STATUS\"");
    let commands = root
        .get_subcommands()
        .flat_map(|command| [command].into_iter().chain(command.get_subcommands()));
    for command in commands {
        let man = Man::new(command.clone());
        let mut section = Vec::new();
        man.render_description_section(&mut section)?;
        man.render_synopsis_section(&mut section)?;
        man.render_options_section(&mut section)?;
        let name = command.get_bin_name().unwrap_or_default().to_uppercase();
        page += &String::from_utf8(section)?
            .replace(".SH ", ".SS ")
            .replace(".SS DESCRIPTION", &format!(".SH \"{name}\""));
    }
    output::print(page + FILES)
}

//! The `ent-`, `chg-`, `dlt-` and `rtrv-` commands of any table whose rows are one key and declared
//! fields, and its part of `rtrv-tables`. `keyed_tables.rs` has the tables.

use std::iter::once;

use imbl::OrdMap;

use super::arguments::{Arguments, check_room, parameter};
use super::{Command, Draft, Effect, Result, fields};
use crate::tables::Tables;
use crate::tables::fields::{Field, Fields, parameter_name};
use crate::value::Value;

/// A command's name and its help.
pub(super) type NameAndHelp = (&'static str, &'static str);

pub(super) trait KeyedTable {
    type Key: Value + Ord;
    type Row: Fields;

    /// The parameter that names a row, as `name=FORM`.
    const KEY: &str;
    const ENTER: NameAndHelp;
    const CHANGE: Option<NameAndHelp> = None;
    const DELETE: NameAndHelp;
    const RETRIEVE: NameAndHelp;
    /// What messages call the table.
    const TITLE: &str;
    const MAX_ROWS: usize;
    const NO_SUCH_ROW: &str;

    fn rows(tables: &Tables) -> &OrdMap<Self::Key, Self::Row>;

    fn rows_mut(tables: &mut Tables) -> &mut OrdMap<Self::Key, Self::Row>;

    /// The reason for refusing to enter a key that has this row.
    fn exists_already(row: &Self::Row) -> String;

    /// The rules that a new or changed row must meet, beyond those of its single fields.
    fn check_row(_: &Tables, _: &Self::Key, _: &Self::Row, _: &Arguments) -> Result<()> {
        Ok(())
    }

    /// The reason for refusing to delete a row, such as another row that refers to it.
    fn why_not_deletable(_: &Tables, _: &Self::Key) -> Option<String> {
        None
    }
}

pub(super) fn commands<T: KeyedTable>() -> Vec<Command> {
    let parameters = || fields::parameters::<T::Row>().filter_map(|field| field.synopsis);
    let whole_row = Vec::from_iter(once(T::KEY).chain(parameters()));
    let command = |(name, help): NameAndHelp, synopsis, effect| Command {
        name,
        synopsis,
        help,
        effect,
        dump: None,
    };
    let enter = command(T::ENTER, whole_row, Effect::Write(enter::<T>));
    let mut commands = vec![Command { dump: Some(dump::<T>), ..enter }];
    if let Some(name_and_help) = T::CHANGE {
        // The list of commands is made once, and lasts as long as the process.
        let optional = |synopsis: &str| &*format!("[{}]", synopsis.trim_matches(['[', ']'])).leak();
        let synopsis = once(T::KEY).chain(parameters().map(optional)).collect();
        commands.push(command(name_and_help, synopsis, Effect::Write(change::<T>)));
    }
    commands.push(command(T::DELETE, vec![T::KEY], Effect::Write(delete::<T>)));
    commands.push(command(T::RETRIEVE, Vec::new(), Effect::Read(retrieve::<T>)));
    commands
}

fn read_key<T: KeyedTable>(arguments: &Arguments) -> Result<T::Key> {
    let name = parameter_name(T::KEY);
    arguments.value(name)?.ok_or_else(|| Arguments::missing(name))
}

fn enter<T: KeyedTable>(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let key = read_key::<T>(arguments)?;
    let rows = T::rows(&draft.tables);
    if let Some(row) = rows.get(&key) {
        return Err(arguments.fault(parameter_name(T::KEY), T::exists_already(row)));
    }
    check_room(T::TITLE, rows.len(), T::MAX_ROWS)?;
    let is_missing =
        |field: &&Field<T::Row>| field.is_required() && arguments.text(field.name()).is_none();
    if let Some(field) = fields::parameters().find(is_missing) {
        return Err(Arguments::missing(field.name()));
    }
    store::<T>(draft, key, T::Row::default(), arguments)
}

fn change<T: KeyedTable>(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let key = read_key::<T>(arguments)?;
    let row = T::rows(&draft.tables).get(&key).cloned();
    let row = row.ok_or_else(|| arguments.fault(parameter_name(T::KEY), T::NO_SUCH_ROW))?;
    arguments.changes_something(1)?;
    store::<T>(draft, key, row, arguments)
}

fn store<T: KeyedTable>(
    draft: &mut Draft,
    key: T::Key,
    mut row: T::Row,
    arguments: &Arguments,
) -> Result<()> {
    fields::set_given(&mut row, arguments)?;
    T::check_row(&draft.tables, &key, &row, arguments)?;
    T::rows_mut(&mut draft.tables).insert(key, row);
    Ok(())
}

fn delete<T: KeyedTable>(draft: &mut Draft, arguments: &Arguments) -> Result<()> {
    let key = read_key::<T>(arguments)?;
    let refuse = |reason: &str| arguments.fault(parameter_name(T::KEY), reason);
    if let Some(reason) = T::why_not_deletable(&draft.tables, &key) {
        return Err(refuse(&reason));
    }
    T::rows_mut(&mut draft.tables).remove(&key).map(drop).ok_or_else(|| refuse(T::NO_SUCH_ROW))
}

fn retrieve<T: KeyedTable>(tables: &Tables, _: &Arguments) -> Result<String> {
    let rows = T::rows(tables);
    let listed = rows.iter().map(|(key, row)| (key.to_text(), row));
    Ok(fields::listing(parameter_name(T::KEY), rows.values(), listed).to_string())
}

/// The commands that turn this table in `old` into the one in `new`.
fn dump<T: KeyedTable>(old: &Tables, new: &Tables) -> Vec<String> {
    let old = T::rows(old);
    let new = T::rows(new);
    let key_parameter = |key: &T::Key| parameter(parameter_name(T::KEY), key.to_text());
    let mut lines = Vec::new();
    for (key, _) in old.iter().filter(|(key, row)| new.get(*key) != Some(row)) {
        lines.push(format!("{}{}", T::DELETE.0, key_parameter(key)));
    }
    for (key, row) in new.iter().filter(|(key, row)| old.get(*key) != Some(row)) {
        let values = fields::as_parameters(fields::parameters(), row);
        lines.push(format!("{}{}{values}", T::ENTER.0, key_parameter(key)));
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::super::keyed_tables::Hosts;
    use super::*;

    #[test]
    fn a_change_sets_the_given_fields_of_an_existing_row_and_keeps_the_others() {
        let commands = commands::<Hosts>();
        let arguments = |pairs: &[(&str, &str)]| {
            let pairs = pairs.iter().map(|&(name, value)| (name.into(), value.into()));
            Arguments::new(&commands[0], pairs.collect()).unwrap()
        };
        let mut draft = Draft::new(&Tables::default(), &Default::default());
        let to_remote = arguments(&[("host", "a"), ("type", "remote")]);
        assert!(change::<Hosts>(&mut draft, &to_remote).is_err());
        enter::<Hosts>(&mut draft, &arguments(&[("host", "a"), ("ipaddr", "192.0.2.1")])).unwrap();
        assert!(change::<Hosts>(&mut draft, &arguments(&[("host", "a")])).is_err());
        change::<Hosts>(&mut draft, &to_remote).unwrap();
        assert_eq!(
            dump::<Hosts>(&Tables::default(), &draft.tables),
            ["ent-ip-host:host=a:ipaddr=192.0.2.1:type=remote"]
        );
    }
}

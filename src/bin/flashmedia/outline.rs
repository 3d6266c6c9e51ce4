// SPDX-License-Identifier: MPL-2.0

//! Prints a file's outline as text or JSON. The `inspect` example uses it too.

use std::io::{self, BufWriter, Write};

use gstflashmedia::format::inspect::Outline;

/// As text, a table of numbers is cut to this many.
const SHOWN: usize = 8;

/// Prints to standard output. A closed pipe, as with `inspect FILE | head`, is no error.
pub fn print(outline: &Outline, json: bool) -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    let written = if json {
        write_json(&mut out, outline).and_then(|()| writeln!(out))
    } else {
        write_text(&mut out, outline, 0)
    };
    match written.and_then(|()| out.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result,
    }
}

/// Tells whether anything in the file could not be read.
pub fn has_error(outline: &Outline) -> bool {
    match outline {
        Outline::List(items) => items.iter().any(has_error),
        // A script message's arguments may have a field named `error`, which is only data.
        Outline::Record(fields) => fields
            .iter()
            .any(|(name, value)| name == "error" || (name != "arguments" && has_error(value))),
        _ => false,
    }
}

fn write_json(out: &mut impl Write, outline: &Outline) -> io::Result<()> {
    let separator = |index| if index == 0 { "" } else { "," };
    match outline {
        Outline::Flag(flag) => write!(out, "{flag}"),
        Outline::Integer(number) => write!(out, "{number}"),
        Outline::Number(number) => Ok(serde_json::to_writer(out, number)?),
        Outline::Text(text) => Ok(serde_json::to_writer(out, text)?),
        Outline::List(items) => {
            write!(out, "[")?;
            for (index, item) in items.iter().enumerate() {
                write!(out, "{}", separator(index))?;
                write_json(out, item)?;
            }
            write!(out, "]")
        }
        Outline::Record(fields) => {
            write!(out, "{{")?;
            for (index, (name, value)) in fields.iter().enumerate() {
                write!(out, "{}{}:", separator(index), serde_json::to_string(name)?)?;
                write_json(out, value)?;
            }
            write!(out, "}}")
        }
        _ => write!(out, "null"),
    }
}

/// Formats a value on one line, unless it holds records. Control characters are escaped, so that a
/// file cannot send commands to the terminal.
fn inline(outline: &Outline) -> Option<String> {
    Some(match outline {
        Outline::Flag(flag) => flag.to_string(),
        Outline::Integer(number) => number.to_string(),
        Outline::Number(number) => number.to_string(),
        Outline::Text(text) if !text.is_empty() && text.chars().all(char::is_alphanumeric) => {
            text.clone()
        }
        Outline::Text(text) => format!("{text:?}"),
        Outline::List(items) if items.iter().any(|item| matches!(item, Outline::Record(_))) => {
            return None;
        }
        Outline::List(items) => {
            let shown: Option<Vec<_>> = items.iter().take(SHOWN).map(inline).collect();
            let rest = if items.len() > SHOWN {
                format!(" … {} in all", items.len())
            } else {
                String::new()
            };
            format!("[{}{rest}]", shown?.join(" "))
        }
        Outline::Record(_) => return None,
        _ => "null".into(),
    })
}

/// Writes a line for each record, with nested records indented below it.
fn write_text(out: &mut impl Write, outline: &Outline, depth: usize) -> io::Result<()> {
    let indent = "  ".repeat(depth);
    match outline {
        Outline::Record(fields) => {
            let simple = |(name, value): &(String, Outline)| {
                Some(format!("{}={}", name.escape_debug(), inline(value)?))
            };
            let line: Vec<_> = fields.iter().filter_map(simple).collect();
            if !line.is_empty() {
                writeln!(out, "{indent}{}", line.join(" "))?;
            }
            for (name, value) in fields.iter().filter(|(_, value)| inline(value).is_none()) {
                // Child boxes need no heading.
                let is_named = name != "boxes";
                if is_named {
                    writeln!(out, "{indent}  {}:", name.escape_debug())?;
                }
                write_text(out, value, depth + 1 + usize::from(is_named))?;
            }
            Ok(())
        }
        Outline::List(items) => {
            let is_table = items.iter().all(is_row);
            let shown = if is_table { SHOWN } else { items.len() };
            items
                .iter()
                .take(shown)
                .try_for_each(|item| write_text(out, item, depth))?;
            if items.len() > shown {
                writeln!(out, "{indent}… {} in all", items.len())?;
            }
            Ok(())
        }
        _ => writeln!(out, "{indent}{}", inline(outline).unwrap_or_default()),
    }
}

fn is_row(outline: &Outline) -> bool {
    matches!(outline, Outline::Record(fields) if fields.iter().all(|(_, value)| matches!(value, Outline::Integer(_))))
}

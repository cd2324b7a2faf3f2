//! What an import tells its user: what it changed or fixed to this machine's value, and what it left out.

use std::collections::BTreeMap;

/// How many notes of one place, and how many places of one note, are spelt out.
const MOST_SHOWN: usize = 3;

/// Each text, with the places that it is about.
type ByText = BTreeMap<String, Vec<String>>;

#[derive(Default)]
pub(crate) struct Notes {
    changed: ByText,
    left_out: ByText,
}

fn add(notes: &mut ByText, place: &str, text: &str) {
    let places = notes.entry(text.to_owned()).or_default();
    if !place.is_empty() && places.iter().all(|known| known != place) {
        places.push(place.to_owned());
    }
}

impl Notes {
    /// `place` is `file:line`, or empty.
    pub(crate) fn changed(&mut self, place: &str, text: &str) {
        add(&mut self.changed, place, text);
    }

    pub(crate) fn left_out(&mut self, place: &str, what: &str) {
        add(&mut self.left_out, place, &format!("left out {what}"));
    }

    pub(crate) fn extend(&mut self, other: Self) {
        for (own, theirs) in [
            (&mut self.changed, other.changed),
            (&mut self.left_out, other.left_out),
        ] {
            for (text, places) in theirs {
                own.entry(text).or_insert(places);
            }
        }
    }

    /// The notes as lines. Those on what is left out come last, before the advice on how to keep it.
    pub(crate) fn lines(&self) -> Vec<String> {
        let mut lines = lines_of(&self.changed, true);
        lines.extend(lines_of(&self.left_out, false));
        if !self.left_out.is_empty() {
            lines.push("to keep what is left out, build the project in place: `forge build --build-system cmake`".to_owned());
        }
        lines
    }
}

/// With `is_brief`, the notes of a place that has many, as a loop gives, are cut short.
fn lines_of(notes: &ByText, is_brief: bool) -> Vec<String> {
    let mut by_place: BTreeMap<(&str, u64), Vec<String>> = BTreeMap::new();
    for (text, places) in notes {
        let first = places.first().and_then(|place| place.rsplit_once(':'));
        let (file, line) = first.unwrap_or_default();
        let line_text = match &places[..] {
            [] => text.clone(),
            [only] => format!("{only}: {text}"),
            [first, others @ ..] if others.len() <= MOST_SHOWN => {
                format!("{first}: {text} (also {})", others.join(", "))
            }
            [first, others @ ..] => {
                format!("{first}: {text} (also in {} other places)", others.len())
            }
        };
        by_place
            .entry((file, line.parse().unwrap_or_default()))
            .or_default()
            .push(line_text);
    }
    let mut lines = Vec::new();
    for ((file, line), mut texts) in by_place {
        if is_brief && !file.is_empty() && texts.len() > MOST_SHOWN + 1 {
            let more = texts.split_off(MOST_SHOWN).len();
            texts.push(format!("{file}:{line}: and {more} more like those"));
        }
        lines.extend(texts);
    }
    lines
}

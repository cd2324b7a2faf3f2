//! Fills in the placeholders of `NINJA_STATUS`.

use std::time::Duration;

use forge_base::Problem;

const PLACEHOLDERS: &str = "%stfrupocewEWP";

/// How many commands are in each state.
#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    pub running: usize,
    pub finished: usize,
    /// This shrinks as commands turn out to be up to date.
    pub total: usize,
}

pub(super) struct StatusFormat(String);

impl StatusFormat {
    pub(super) fn from_environment() -> Result<Self, Problem> {
        let given = std::env::var_os("NINJA_STATUS");
        Self::new(given.map_or("[%f/%t] ".into(), |text| {
            text.to_string_lossy().into_owned()
        }))
    }

    fn new(format: String) -> Result<Self, Problem> {
        let mut rest = format.chars();
        while rest.any(|c| c == '%') {
            let letter = rest.next().unwrap_or(' ');
            if !PLACEHOLDERS.contains(letter) {
                return Err(Problem::new(format!(
                    "unknown placeholder '%{letter}' in $NINJA_STATUS"
                )));
            }
        }
        Ok(Self(format))
    }

    pub(super) fn text(&self, counts: Counts, elapsed: Duration) -> String {
        let (mut text, mut rest) = (String::new(), self.0.chars());
        while let Some(c) = rest.next() {
            if c == '%' {
                text += &value(rest.next().unwrap_or('%'), counts, elapsed.as_secs_f64());
            } else {
                text.push(c);
            }
        }
        text
    }
}

fn value(
    placeholder: char,
    Counts {
        running,
        finished,
        total,
    }: Counts,
    seconds: f64,
) -> String {
    let started = finished + running;
    let total = total.max(started).max(1);
    let remaining = (finished > 0).then(|| seconds * (total - finished) as f64 / finished as f64);
    match placeholder {
        's' => started.to_string(),
        't' => total.to_string(),
        'f' => finished.to_string(),
        'r' => running.to_string(),
        'u' => (total - started).to_string(),
        'p' | 'P' => format!("{:3}%", 100 * finished / total),
        'o' | 'c' if seconds > 0.0 => format!("{:.1}", finished as f64 / seconds),
        'e' => format!("{seconds:.3}"),
        'w' => clock(seconds),
        'E' => remaining.map_or("?".into(), |seconds| format!("{seconds:.3}")),
        'W' => remaining.map_or("?".into(), clock),
        '%' => "%".into(),
        _ => "?".into(),
    }
}

fn clock(seconds: f64) -> String {
    let seconds = seconds as u64;
    match seconds / 3600 {
        0 => format!("{:02}:{:02}", seconds / 60, seconds % 60),
        hours => format!("{hours}:{:02}:{:02}", seconds / 60 % 60, seconds % 60),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_placeholder_has_ninjas_meaning() {
        let format = StatusFormat::new("%s %t %f %r %u %p %o %e %w %E %W %%".into()).unwrap();
        let counts = Counts {
            running: 1,
            finished: 2,
            total: 8,
        };
        assert_eq!(
            format.text(counts, Duration::from_secs(80)),
            "3 8 2 1 5  25% 0.0 80.000 01:20 240.000 04:00 %"
        );
        assert!(StatusFormat::new("%x".into()).is_err() && StatusFormat::new("%".into()).is_err());
    }
}

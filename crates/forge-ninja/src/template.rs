//! Text with variables in it, before they are expanded.

use forge_base::Problem;

/// The most bytes that a value may expand to. A few lines that double a variable would otherwise use up the memory.
const MAX_VALUE: usize = 64 << 20;

enum Piece {
    Text(Vec<u8>),
    Variable(Box<str>),
}

#[derive(Default)]
pub(crate) struct Template(Vec<Piece>);

impl Template {
    pub(crate) fn push_text(&mut self, text: &[u8]) {
        match self.0.last_mut() {
            Some(Piece::Text(last)) => last.extend_from_slice(text),
            _ => self.0.push(Piece::Text(text.to_vec())),
        }
    }

    pub(crate) fn push_variable(&mut self, name: &str) {
        self.0.push(Piece::Variable(name.into()));
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Appends the text to `to`. `append` appends the value of one variable.
    pub(crate) fn expand(
        &self,
        to: &mut Vec<u8>,
        mut append: impl FnMut(&str, &mut Vec<u8>) -> Result<(), Problem>,
    ) -> Result<(), Problem> {
        for piece in &self.0 {
            match piece {
                Piece::Text(text) => to.extend_from_slice(text),
                Piece::Variable(name) => append(name, to)?,
            }
        }
        Ok(())
    }

    /// Expands the text with variables whose values are known already.
    pub(crate) fn evaluate<'v>(
        &self,
        value_of: impl Fn(&str) -> &'v [u8],
    ) -> Result<Vec<u8>, Problem> {
        let mut value = Vec::new();
        self.expand(&mut value, |name, to| {
            to.extend_from_slice(value_of(name));
            too_long(to)
        })?;
        Ok(value)
    }
}

/// Fails if `value` has passed the limit.
pub(crate) fn too_long(value: &[u8]) -> Result<(), Problem> {
    if value.len() > MAX_VALUE {
        return Err(Problem::new(format!(
            "a value expands to more than {} MiB",
            MAX_VALUE >> 20
        )));
    }
    Ok(())
}

//! Looks variables up as Ninja does: in the edge, then in its rule, then in the enclosing files.

use forge_base::Problem;

use crate::file::{Edge, EdgeId, NinjaFile, NodeId, ScopeId};
use crate::template::too_long;

/// How `$in` and `$out` spell their paths.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Quoting {
    ForShell,
    None,
}

impl NinjaFile {
    /// The value of a variable in `scope` or one that encloses it. A variable that is not set is empty.
    pub(crate) fn variable(&self, scope: ScopeId, name: &str) -> &[u8] {
        let mut next = Some(scope);
        while let Some(id) = next {
            let scope = &self.scopes[id.0];
            if let Some(value) = scope.variables.get(name) {
                return value;
            }
            next = scope.parent;
        }
        &[]
    }

    /// The value of a variable as the edge's rule sees it.
    pub(crate) fn binding(
        &self,
        edge: EdgeId,
        name: &str,
        quoting: Quoting,
    ) -> Result<Vec<u8>, Problem> {
        let mut lookup = EdgeLookup {
            file: self,
            edge: self.edge(edge),
            quoting,
            open: Vec::new(),
            known: Vec::new(),
        };
        let mut value = Vec::new();
        lookup.append(name, &mut value)?;
        Ok(value)
    }

    /// Whether a variable such as `restat` has any value for the edge.
    pub(crate) fn is_set(&self, edge: EdgeId, name: &str) -> Result<bool, Problem> {
        Ok(!self.binding(edge, name, Quoting::None)?.is_empty())
    }

    pub(crate) fn command(&self, edge: EdgeId) -> Result<Vec<u8>, Problem> {
        self.binding(edge, "command", Quoting::ForShell)
    }
}

struct EdgeLookup<'f> {
    file: &'f NinjaFile,
    edge: &'f Edge,
    quoting: Quoting,
    /// The rule variables that are being expanded, the outermost first.
    open: Vec<&'f str>,
    /// The rule variables that have been expanded. Without this, a short rule could take exponential time.
    known: Vec<(&'f str, Vec<u8>)>,
}

impl EdgeLookup<'_> {
    fn append(&mut self, name: &str, to: &mut Vec<u8>) -> Result<(), Problem> {
        let (file, edge) = (self.file, self.edge);
        match name {
            "in" => self.append_paths(&edge.inputs[..edge.explicit_inputs], b' ', to),
            "in_newline" => self.append_paths(&edge.inputs[..edge.explicit_inputs], b'\n', to),
            "out" => self.append_paths(&edge.outputs[..edge.explicit_outputs], b' ', to),
            _ => {
                if let Some(value) = own_value(file, edge, name) {
                    to.extend_from_slice(value);
                } else if !self.append_rule_variable(name, to)? {
                    to.extend_from_slice(file.variable(edge.scope, name));
                }
            }
        }
        too_long(to)
    }

    /// Returns whether the rule has this variable.
    fn append_rule_variable(&mut self, name: &str, to: &mut Vec<u8>) -> Result<bool, Problem> {
        let rule = &self.file.rules[self.edge.rule.0];
        let Some((name, template)) = rule.bindings.iter().rfind(|(own, _)| **own == *name) else {
            return Ok(false);
        };
        if let Some((_, value)) = self.known.iter().find(|(known, _)| *known == &**name) {
            to.extend_from_slice(value);
            return Ok(true);
        }
        if let Some(start) = self.open.iter().position(|open| *open == &**name) {
            return Err(Problem::new(format!(
                "the variables of rule '{}' form a cycle: {} -> {name}",
                rule.name,
                self.open[start..].join(" -> ")
            )));
        }
        let start = to.len();
        self.open.push(name);
        template.expand(to, |inner, to| self.append(inner, to))?;
        self.open.pop();
        if !self.open.is_empty() {
            self.known.push((name, to[start..].to_vec()));
        }
        Ok(true)
    }

    fn append_paths(&self, nodes: &[NodeId], separator: u8, to: &mut Vec<u8>) {
        for (index, &node) in nodes.iter().enumerate() {
            if index > 0 {
                to.push(separator);
            }
            let path = &self.file.node(node).path;
            match self.quoting {
                Quoting::ForShell => append_quoted(path, to),
                Quoting::None => to.extend_from_slice(path),
            }
        }
    }
}

/// The value that comes before the rule's. For an edge with no variables of its own, Ninja takes those of the edge's file
/// as its own, so they hide the rule's too.
fn own_value<'f>(file: &'f NinjaFile, edge: &'f Edge, name: &str) -> Option<&'f Vec<u8>> {
    if edge.bindings.is_empty() {
        return file.scopes[edge.scope.0].variables.get(name);
    }
    let binding = edge.bindings.iter().rfind(|(own, _)| **own == *name);
    binding.map(|(_, value)| value)
}

pub(crate) fn append_quoted(word: &[u8], to: &mut Vec<u8>) {
    if word
        .iter()
        .all(|byte| byte.is_ascii_alphanumeric() || b"_+-./".contains(byte))
    {
        return to.extend_from_slice(word);
    }
    to.push(b'\'');
    for &byte in word {
        if byte == b'\'' {
            to.extend_from_slice(br"'\''");
        } else {
            to.push(byte);
        }
    }
    to.push(b'\'');
}

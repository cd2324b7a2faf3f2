//! Reads a dyndep file, in which one command of a build names more inputs and outputs of later ones.

use forge_base::{FilePath, Problem};

use super::lexer::Lexer;
use super::parser::major_and_minor;
use crate::file::{NinjaFile, NodeId};
use crate::template::Template;

/// A dyndep file has no variables.
fn literal(template: &Template) -> Result<Vec<u8>, Problem> {
    template.evaluate(|_| &[])
}

impl NinjaFile {
    /// Adds what `text`, the content of the node `dyndep`, says to the edges that name that node.
    pub(crate) fn apply_dyndep(&mut self, dyndep: NodeId, text: &[u8]) -> Result<(), Problem> {
        let path = FilePath::from_bytes(&self.node(dyndep).path);
        let lexer = &mut Lexer::new(&path, text);
        const FIRST: &str = "`ninja_dyndep_version = 1`";
        lexer.next_statement()?;
        let start = lexer.position();
        if lexer.name(FIRST)? != "ninja_dyndep_version"
            || major_and_minor(&literal(&lexer.assignment()?)?) != [1, 0]
        {
            return Err(lexer.error_at(start, format!("expected {FIRST}")));
        }
        while lexer.next_statement()? {
            self.apply_dyndep_statement(dyndep, lexer)?;
        }
        match self.edges.iter().find(|edge| edge.dyndep == Some(dyndep)) {
            Some(edge) => Err(Problem::new(format!(
                "'{}' is not mentioned in its dyndep file {path}",
                self.name(edge.outputs[0])
            ))),
            None => Ok(()),
        }
    }

    fn apply_dyndep_statement(
        &mut self,
        dyndep: NodeId,
        lexer: &mut Lexer<'_>,
    ) -> Result<(), Problem> {
        expect_word(lexer, "build")?;
        let position = lexer.position();
        let [(_, output)] = &lexer.paths()?[..] else {
            return Err(lexer.error_at(position, "expected one output"));
        };
        let producer = self
            .find(&literal(output)?)
            .and_then(|node| self.node(node).producer);
        let Some(id) = producer.filter(|&id| self.edge(id).dyndep == Some(dyndep)) else {
            let cause = "no edge that names this dyndep file makes this output, or the edge is listed twice";
            return Err(lexer.error_at(position, cause));
        };
        let outputs = lexer.paths_after("|")?;
        lexer.expect(":")?;
        expect_word(lexer, "dyndep")?;
        let inputs = lexer.paths_after("|")?;
        lexer.expect_line_end()?;
        // forge always compares outputs by content, so `restat` adds nothing.
        if lexer.next_indented_line() {
            expect_word(lexer, "restat")?;
            lexer.assignment()?;
        }

        for (position, path) in outputs {
            let node = self.intern(&literal(&path)?);
            if self.nodes[node.0].producer.replace(id).is_some() {
                let cause = format!("multiple rules generate {}", self.name(node));
                return Err(lexer.error_at(position, cause));
            }
            self.edges[id.0].outputs.push(node);
        }
        for (_, path) in inputs {
            let node = self.intern(&literal(&path)?);
            self.edges[id.0].inputs.push(node);
        }
        self.edges[id.0].dyndep = None;
        Ok(())
    }
}

fn expect_word(lexer: &mut Lexer<'_>, word: &str) -> Result<(), Problem> {
    let (position, shown) = (lexer.position(), format!("`{word}`"));
    if lexer.name(&shown)? == word {
        Ok(())
    } else {
        Err(lexer.error_at(position, format!("expected {shown}")))
    }
}

//! Finds structs with so many fields that they must have more than one job.

use super::modules::Module;

const MOST_FIELDS: usize = 20;

pub(super) fn faults(root: &Module) -> Vec<String> {
    let mut faults = Vec::new();
    for module in root.with_descendants() {
        for (name, &count) in &module.field_counts {
            if count > MOST_FIELDS {
                let file = module.file.display();
                faults.push(format!(
                    "{file}: {name} has {count} fields, and {MOST_FIELDS} is the limit"
                ));
            }
        }
    }
    faults
}

#[cfg(test)]
mod tests {
    use super::{Module, faults};

    #[test]
    fn the_limit_is_twenty_fields() {
        let text = format!(
            "struct Fits({0}); mod inner {{ struct Large({0} u8); }}",
            "u8,".repeat(20)
        );
        let root = Module::from_texts(&[("lib.rs", &text)]);
        assert_eq!(
            faults(&root),
            ["lib.rs: Large has 21 fields, and 20 is the limit"]
        );
    }
}

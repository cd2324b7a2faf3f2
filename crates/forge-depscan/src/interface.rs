//! Extracts what a linker uses from a shared library, so that an edit to a function's body relinks nothing.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::fs::File;

use object::read::ReadCache;
use object::read::elf::{ElfFile, FileHeader, ProgramHeader, SectionHeader, Sym};
use object::{Endianness, FileKind, ReadRef, elf};

/// The interface of an ELF shared library, as text. Any other file has none.
pub fn interface_of(file: &File) -> Option<Vec<u8>> {
    let data = &ReadCache::new(file);
    let text = match FileKind::parse(data).ok()? {
        FileKind::Elf32 => describe::<elf::FileHeader32<Endianness>>(data),
        FileKind::Elf64 => describe::<elf::FileHeader64<Endianness>>(data),
        _ => None,
    };
    text.map(String::into_bytes)
}

/// The libraries that an ELF shared library needs, and the folders of its run path.
pub(crate) fn needs_of(file: &File) -> Option<Needs> {
    let data = &ReadCache::new(file);
    match FileKind::parse(data).ok()? {
        FileKind::Elf32 => needs::<elf::FileHeader32<Endianness>>(data),
        FileKind::Elf64 => needs::<elf::FileHeader64<Endianness>>(data),
        _ => None,
    }
}

#[derive(Default)]
pub(crate) struct Needs {
    pub names: Vec<String>,
    pub run_path: Vec<String>,
}

fn needs<'d, Elf: FileHeader>(data: impl ReadRef<'d>) -> Option<Needs> {
    let header = Elf::parse(data).ok()?;
    let endian = header.endian().ok()?;
    let dynamic = header
        .sections(endian, data)
        .ok()?
        .dynamic_table(endian, data)
        .ok()?;
    let mut needs = Needs::default();
    for entry in dynamic.iter().filter(|entry| entry.is_string()) {
        let text = String::from_utf8_lossy(dynamic.string(entry).ok()?);
        match entry.tag {
            elf::DT_NEEDED => needs.names.push(text.into()),
            elf::DT_RPATH | elf::DT_RUNPATH => {
                needs.run_path.extend(text.split(':').map(String::from))
            }
            _ => {}
        }
    }
    Some(needs)
}

fn describe<'d, Elf: FileHeader>(data: impl ReadRef<'d>) -> Option<String> {
    let file = ElfFile::<Elf, _>::parse(data).ok()?;
    let (header, endian, sections) = (file.elf_header(), file.endian(), file.elf_section_table());
    let symbols = file.elf_dynamic_symbol_table();
    if header.e_type(endian) != elf::ET_DYN || symbols.is_empty() {
        return None;
    }
    let mut text = format!(
        "{:?} {:?} {:?}\n",
        header.e_ident(),
        header.e_machine(endian),
        header.e_flags(endian)
    );
    let dynamic = sections.dynamic_table(endian, data).ok()?;
    for entry in dynamic.iter().filter(|entry| entry.is_string()) {
        writeln!(
            text,
            "{:?} {}",
            entry.tag,
            dynamic.string(entry).ok()?.escape_ascii()
        )
        .ok()?;
    }

    let versions = sections.versions(endian, data).ok()?;
    let (mut lines, mut by_address) = (Vec::new(), BTreeMap::<_, Vec<&[u8]>>::new());
    for (index, symbol) in symbols.enumerate().filter(|(_, symbol)| !symbol.is_local()) {
        let name = symbols.symbol_name(endian, symbol).ok()?;
        let (info, other, defined) = (
            symbol.st_info(),
            symbol.st_other(),
            !symbol.is_undefined(endian),
        );
        let mut line = format!("{} {info:?} {other:?} {defined}", name.escape_ascii());
        if let Some(versions) = &versions {
            let version = versions.version_index(endian, index);
            let name = versions
                .version(version.index())
                .ok()?
                .map_or(&[][..], |version| version.name());
            write!(line, " @{} {}", name.escape_ascii(), version.is_hidden()).ok()?;
        }
        if defined && symbol.st_type() != elf::STT_FUNC && symbol.st_type() != elf::STT_GNU_IFUNC {
            // A program copies a library's data into itself, with its size, alignment and protection.
            let (address, size): (u64, u64) = (
                symbol.st_value(endian).into(),
                symbol.st_size(endian).into(),
            );
            match symbols.symbol_section(endian, symbol, index).ok()? {
                Some(section) => {
                    let most: u64 = sections.section(section).ok()?.sh_addralign(endian).into();
                    let align = address.trailing_zeros().min(most.trailing_zeros());
                    write!(line, " {size} {align} {}", is_read_only(&file, address)).ok()?;
                    by_address
                        .entry((symbol.st_type() == elf::STT_TLS, address))
                        .or_default()
                        .push(name);
                }
                None => write!(line, " {size} = {address}").ok()?,
            }
        }
        lines.push(line);
    }
    for mut aliases in by_address.into_values().filter(|names| names.len() > 1) {
        aliases.sort_unstable();
        lines.push(format!("aliases {}", aliases.join(&b' ').escape_ascii()));
    }
    lines.sort_unstable();
    Some(text + &lines.join("\n"))
}

fn is_read_only<'d, Elf: FileHeader>(
    file: &ElfFile<'d, Elf, impl ReadRef<'d>>,
    address: u64,
) -> bool {
    let endian = file.endian();
    file.elf_program_headers().iter().any(|segment| {
        let (start, size): (u64, u64) = (
            segment.p_vaddr(endian).into(),
            segment.p_memsz(endian).into(),
        );
        let protected = segment.p_type(endian) == elf::PT_GNU_RELRO
            || segment.p_type(endian) == elf::PT_LOAD
                && !segment.p_flags(endian).contains(elf::PF_W);
        protected
            && address
                .checked_sub(start)
                .is_some_and(|offset| offset < size)
    })
}

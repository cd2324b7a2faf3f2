//! What kind of file a prebuilt library or program is, read from the file itself.

use forge_base::{FilePath, Problem, World};
use object::read::elf::{Dyn, FileHeader, ProgramHeader};
use object::{Endianness, FileKind, Object, ObjectKind, elf};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PrebuiltKind {
    /// An archive, which may be an import library.
    Static,
    /// A shared library or DLL, or a linker script that stands for one.
    Shared,
    Object,
    /// A program or a script.
    Program,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Prebuilt {
    pub kind: PrebuiltKind,
    /// The name under which users load an ELF library. Without one they record the path that they
    /// were linked with, so link such a library by its name.
    pub soname: Option<String>,
}

impl Prebuilt {
    pub fn read(world: &dyn World, path: &FilePath) -> Result<Self, Problem> {
        let data = world
            .read(path)
            .map_err(|error| Problem::io("read", path, &error))?;
        let plain = |kind| Some(Self { kind, soname: None });
        let found = match FileKind::parse(&*data) {
            _ if data.starts_with(b"!<arch>\n") || data.starts_with(b"!<thin>\n") => {
                plain(PrebuiltKind::Static)
            }
            _ if data.starts_with(b"#!") => plain(PrebuiltKind::Program),
            _ if data.starts_with(b"BC\xc0\xde") => plain(PrebuiltKind::Object),
            Ok(FileKind::Elf32) => from_elf::<elf::FileHeader32<Endianness>>(&data),
            Ok(FileKind::Elf64) => from_elf::<elf::FileHeader64<Endianness>>(&data),
            Ok(_) => object::File::parse(&*data)
                .ok()
                .and_then(|file| match file.kind() {
                    ObjectKind::Dynamic => plain(PrebuiltKind::Shared),
                    ObjectKind::Executable => plain(PrebuiltKind::Program),
                    ObjectKind::Relocatable => plain(PrebuiltKind::Object),
                    _ => None,
                }),
            Err(_)
                if is_linker_script(&data)
                    && crate::LinkerFile::Archive.matches(path.as_bytes()) =>
            {
                plain(PrebuiltKind::Static)
            }
            Err(_) if is_linker_script(&data) => plain(PrebuiltKind::Shared),
            Err(_) => None,
        };
        found.ok_or_else(|| {
            let problem = Problem::new(format!("{path} is not a library, an object or a program"));
            match data.starts_with(b"version https://git-lfs") {
                true => problem.hint("it is a Git LFS pointer: run `git lfs pull`"),
                false => problem,
            }
        })
    }
}

/// The names under which an ELF file loads shared libraries. Any other file has none.
pub fn needed_libraries(world: &dyn World, path: &FilePath) -> Vec<String> {
    let data = world.read(path).unwrap_or_default();
    let names = match FileKind::parse(&*data) {
        Ok(FileKind::Elf32) => {
            dynamic_strings::<elf::FileHeader32<Endianness>>(&data, elf::DT_NEEDED)
        }
        Ok(FileKind::Elf64) => {
            dynamic_strings::<elf::FileHeader64<Endianness>>(&data, elf::DT_NEEDED)
        }
        _ => None,
    };
    names.unwrap_or_default()
}

/// The strings that the dynamic section has under `tag`. They are found through the segments, since a
/// stripped file may have no sections.
fn dynamic_strings<Elf: FileHeader<Endian = Endianness>>(
    data: &[u8],
    tag: elf::DynamicTag,
) -> Option<Vec<String>> {
    let header = Elf::parse(data).ok()?;
    let endian = header.endian().ok()?;
    let segments = header.program_headers(endian, data).ok()?;
    let entries = segments
        .iter()
        .find_map(|segment| segment.dynamic(endian, data).ok()?)?;
    let values = |tag| {
        entries
            .iter()
            .filter(move |entry| entry.d_tag(endian) == tag)
            .map(|entry| entry.d_val(endian).into())
    };
    let table: u64 = values(elf::DT_STRTAB).next()?;
    let string = |offset: u64| {
        let address = table.checked_add(offset)?;
        let text = segments
            .iter()
            .filter(|segment| segment.p_type(endian) == elf::PT_LOAD)
            .find_map(|segment| {
                let start =
                    usize::try_from(address.checked_sub(segment.p_vaddr(endian).into())?).ok()?;
                segment
                    .data(endian, data)
                    .ok()?
                    .get(start..)
                    .filter(|text| !text.is_empty())
            })?;
        Some(String::from_utf8_lossy(text.split(|&b| b == 0).next()?).into_owned())
    };
    Some(values(tag).filter_map(string).collect())
}

fn is_linker_script(data: &[u8]) -> bool {
    str::from_utf8(data).is_ok_and(|text| ["INPUT", "GROUP"].iter().any(|word| text.contains(word)))
}

fn from_elf<Elf: FileHeader<Endian = Endianness>>(data: &[u8]) -> Option<Prebuilt> {
    let header = Elf::parse(data).ok()?;
    let endian = header.endian().ok()?;
    match header.e_type(endian) {
        elf::ET_REL => {
            return Some(Prebuilt {
                kind: PrebuiltKind::Object,
                soname: None,
            });
        }
        elf::ET_EXEC => {
            return Some(Prebuilt {
                kind: PrebuiltKind::Program,
                soname: None,
            });
        }
        _ => {}
    }
    // The dynamic section is found through the segments, since a stripped file may have no sections.
    let segments = header.program_headers(endian, data).ok()?;
    let entries = segments
        .iter()
        .find_map(|segment| segment.dynamic(endian, data).ok()?)?;
    let value = |tag| {
        entries
            .iter()
            .find(|entry| entry.d_tag(endian) == tag)
            .map(|entry| entry.d_val(endian).into())
    };
    let soname =
        dynamic_strings::<Elf>(data, elf::DT_SONAME).and_then(|names| names.into_iter().next());
    let interpreted = segments
        .iter()
        .any(|segment| segment.p_type(endian) == elf::PT_INTERP);
    let is_pie = value(elf::DT_FLAGS_1).is_some_and(|flags: u64| flags & elf::DF_1_PIE.0 != 0);
    let is_program = is_pie || interpreted && soname.is_none();
    Some(Prebuilt {
        kind: if is_program {
            PrebuiltKind::Program
        } else {
            PrebuiltKind::Shared
        },
        soname,
    })
}

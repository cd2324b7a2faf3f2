//! Rewrites two-word options as single words. pkg-config drops repeated words, which would separate an option from its
//! value.

/// Options that pass the next word to a tool, each with the prefix of the comma-separated form for that tool.
const LISTS: [(&str, &str); 3] = [
    ("-Xlinker", "-Wl,"),
    ("-Xassembler", "-Wa,"),
    ("-Xpreprocessor", "-Wp,"),
];
/// The driver's options that the linker knows by the same name.
const FOR_LINKER: [&str; 4] = ["-z", "-u", "-e", "-rpath"];
const TAKE_JOINED_VALUE: [&str; 10] = [
    "-D", "-U", "-I", "-L", "-l", "-T", "-B", "-F", "-iquote", "-imacros",
];

pub(super) fn as_single_words(words: Vec<String>) -> Vec<String> {
    let is_repeated = |option: &str| words.iter().filter(|word| *word == option).count() > 1;
    let mut single: Vec<String> = Vec::new();
    // `run` is the option of the previous pair, if another pair with that option can extend its comma-separated list.
    let mut run = None;
    let mut rest = &words[..];
    while let [first, after @ ..] = rest {
        let option = first.as_str();
        // Older versions of clang have no `-Xclang=`, but `-Wp,` leads to the same front end.
        let list = LISTS
            .iter()
            .find(|(name, _)| *name == option)
            .map(|(_, start)| *start);
        let list = list.or((option == "-Xclang" && is_repeated(option)).then_some("-Wp,"));
        let value = after.first();
        let listed = value.filter(|value| !value.contains(','));
        let previous = run.take();
        if let (Some(start), Some(value)) = (list, listed) {
            match single.last_mut() {
                Some(last) if previous == Some(option) => *last += &format!(",{value}"),
                _ => single.push(format!("{start}{value}")),
            }
            run = Some(option);
        } else if let Some(value) = listed
            && FOR_LINKER.contains(&option)
        {
            single.push(format!("-Wl,{option},{value}"));
        } else if let Some(value) = listed
            && option == "-mllvm"
            && is_repeated(option)
        {
            single.push(format!("-Wp,-mllvm,{value}"));
        } else if let Some(value) = value
            && TAKE_JOINED_VALUE.contains(&option)
        {
            single.push(format!("{option}{value}"));
        } else if let Some(value) = value
            && option == "--param"
        {
            single.push(format!("--param={value}"));
        } else if let Some(value) = value
            && (option.starts_with("-X") || option == "-mllvm")
        {
            single.extend([first.clone(), value.clone()]);
        } else {
            // In `-Wl,-z -Wl,now`, the second word is the value of the first.
            let value = first
                .strip_prefix("-Wl,")
                .filter(|value| !value.starts_with('-'));
            match (
                value,
                single.last_mut().filter(|last| last.starts_with("-Wl,")),
            ) {
                (Some(value), Some(last)) => *last += &format!(",{value}"),
                _ => single.push(first.clone()),
            }
            rest = after;
            continue;
        }
        rest = &after[1..];
    }
    single
}

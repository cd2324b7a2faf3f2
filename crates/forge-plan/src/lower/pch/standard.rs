//! Lists the headers of ISO C, POSIX and ISO C++. Only reserved macros and `NDEBUG` affect them.

use forge_base::FilePath;

/// The C and POSIX headers, without their `.h`.
const C: &str = "assert complex ctype dirent dlfcn errno fcntl fenv float inttypes limits locale math netdb poll \
    pthread pwd sched semaphore setjmp signal stdalign stdarg stdatomic stdbool stddef stdint stdio stdlib string \
    strings termios threads time uchar unistd wchar wctype";

const CXX: &str = "algorithm any array atomic barrier bit bitset charconv chrono codecvt compare complex concepts \
    condition_variable coroutine deque exception execution expected filesystem flat_map flat_set format \
    forward_list fstream functional future generator initializer_list iomanip ios iosfwd iostream istream iterator \
    latch limits list locale map mdspan memory memory_resource mutex new numbers numeric optional ostream print \
    queue random ranges ratio regex scoped_allocator semaphore set shared_mutex source_location span spanstream \
    sstream stack stacktrace stdexcept stdfloat stop_token streambuf string string_view syncstream system_error \
    thread tuple type_traits typeindex typeinfo unordered_map unordered_set utility valarray variant vector version";

fn is_in(list: &str, name: &[u8]) -> bool {
    list.split(' ').any(|known| known.as_bytes() == name)
}

/// Whether `name` is a C header, or the C++ name of one, such as `cstdio`.
fn is_of_c(name: &FilePath) -> bool {
    let bytes = name.as_bytes();
    name.starts_with("sys")
        || bytes
            .strip_suffix(b".h")
            .or(bytes.strip_prefix(b"c"))
            .is_some_and(|stem| is_in(C, stem))
}

pub(super) fn is_standard(name: &FilePath) -> bool {
    is_of_c(name) || is_in(CXX, name.as_bytes())
}

/// Whether a header is likely to be slow to parse. C headers take almost no time.
pub(super) fn is_heavy(name: &FilePath) -> bool {
    !is_of_c(name)
}

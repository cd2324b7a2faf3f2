"""Prints, for each of Meson's tests, the settings that its introspection files leave out."""
import json
import pickle
from typing import Any

with open("meson-private/meson_test_setup.dat", "rb") as file:
    tests: list[Any] = pickle.load(file)

settings: list[dict[str, Any]] = []
for test in tests:
    wrapper: Any = getattr(test, "exe_wrapper", None) or getattr(test, "exe_runner", None)
    is_wrapped: bool = bool(wrapper and test.is_cross_built and test.needs_exe_wrapper and getattr(test, "cmd_is_exe", True))
    # A test may extend a variable that it inherits. A NUL stands for the inherited value.
    alone: dict[str, str] = test.env.get_env({})
    settings.append({
        "extended": test.env.get_env(dict.fromkeys(alone, "\0")),
        "unset": sorted(getattr(test.env, "unset_vars", ())),
        "should_fail": bool(getattr(test, "should_fail", False) or getattr(test, "expected_fail", False)),
        "success_status": getattr(test, "expected_exitcode", None),
        "wrapper": wrapper.get_command() if is_wrapped else [],
    })
print(json.dumps(settings))

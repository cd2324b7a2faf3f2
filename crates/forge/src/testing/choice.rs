//! Applies the command line's filters. A filter that fits a test's name chooses tests, and any other chooses cases.

use forge_base::{Problem, Product};
use forge_plan::Goal;
use rayon::prelude::*;

use super::cases::{ChosenTest, full_name};
use crate::failure::Failure;
use crate::invocation::Invocation;
use crate::project::Project;

pub(crate) struct TestChoice {
    /// The filters that the planner has not refused.
    name_filters: Vec<String>,
    /// Those that it has, each with its error.
    case_filters: Vec<(String, Problem)>,
    labels: Vec<String>,
    is_exact: bool,
}

impl TestChoice {
    pub(crate) fn new(filters: &[String], labels: &[String], is_exact: bool) -> Self {
        Self {
            name_filters: filters.to_vec(),
            case_filters: Vec::new(),
            labels: labels.to_vec(),
            is_exact,
        }
    }

    pub(crate) fn has_filters(&self) -> bool {
        !self.name_filters.is_empty() || !self.case_filters.is_empty()
    }

    /// Any test may hold a case that is asked for, so then all are built.
    pub(crate) fn goal(&self) -> Goal {
        let mut filters = self.name_filters.clone();
        if !self.case_filters.is_empty() {
            // The empty filter fits all of the top project's tests. Only a dependency's need more.
            filters.retain(|filter| filter.contains(':'));
            if !filters.is_empty() {
                filters.push(String::new());
            }
        }
        Goal::Tests {
            filters,
            labels: self.labels.clone(),
            exact: self.is_exact && self.case_filters.is_empty(),
        }
    }

    /// Calls `attempt` with the goal. Each filter that the planner refuses is taken for a case's, and it is called again.
    pub(crate) fn settle<T>(
        &mut self,
        attempt: impl Fn(&Goal) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        loop {
            let problem = match attempt(&self.goal()) {
                Err(Failure::Mistake(problem)) => problem,
                result => return result,
            };
            let is_refused = |filter: &String| is_about(&problem, filter);
            let Some(index) = self.name_filters.iter().position(is_refused) else {
                return Err(Failure::Mistake(self.with_refusal(problem)));
            };
            self.case_filters
                .push((self.name_filters.remove(index), problem));
        }
    }

    /// A filter that fits no test may be a typing mistake, which then matters more than why the other tests cannot be built.
    fn with_refusal(&self, problem: Problem) -> Problem {
        match self.case_filters.first() {
            Some((_, refusal)) => refusal.clone().hint(format!(
                "it may be a case's name, but the tests cannot be built to see: {}",
                problem.cause
            )),
            None => problem,
        }
    }

    /// Narrows down `tests`, which the planner has given for the goal.
    pub(crate) fn apply(
        &self,
        call: &Invocation,
        project: &Project,
        tests: &[Product],
    ) -> Result<Vec<ChosenTest>, Problem> {
        let mut chosen: Vec<ChosenTest> = tests.iter().cloned().map(ChosenTest::whole).collect();
        if self.case_filters.is_empty() {
            return Ok(chosen);
        }
        let interrupted = &*call.interrupted;
        let lists: Vec<&[String]> = chosen
            .par_iter()
            .map(|it| it.cases(project, interrupted).unwrap_or_default())
            .collect();
        let filters = self.filters_for_cases(tests, &lists)?;
        let mut only_cases = Vec::new();
        for (test, list) in tests.iter().zip(&lists) {
            let is_asked_for =
                |case: &&String| filters.iter().any(|it| self.fits_case(it, test, case));
            only_cases.push(Vec::from_iter(list.iter().filter(is_asked_for).cloned()));
        }
        let mut is_chosen = Vec::new();
        for (it, cases) in chosen.iter_mut().zip(only_cases) {
            let is_whole = self
                .name_filters
                .iter()
                .any(|filter| self.fits_name(filter, &it.test));
            is_chosen.push(is_whole || !cases.is_empty());
            if !is_whole && !cases.is_empty() {
                it.only_cases = Some(cases);
            }
        }
        Product::add_fixtures(tests, &mut is_chosen);
        let mut is_chosen = is_chosen.into_iter();
        chosen.retain(|_| is_chosen.next() == Some(true));
        Ok(chosen)
    }

    /// The filters that fit no test's name. It is an error if such a filter fits no case either.
    fn filters_for_cases(
        &self,
        tests: &[Product],
        lists: &[&[String]],
    ) -> Result<Vec<&str>, Problem> {
        let mut filters: Vec<(&str, Problem)> = Vec::new();
        for (filter, problem) in &self.case_filters {
            filters.push((filter, problem.clone()));
        }
        // The goal for cases is not exact, so the planner may have let these pass as parts of names.
        for filter in &self.name_filters {
            if self.is_exact && !tests.iter().any(|test| test.name == *filter) {
                filters.push((
                    filter,
                    Problem::new(format!("no test's name is `{filter}`")),
                ));
            }
        }
        let cases = || {
            let lists = tests.iter().zip(lists);
            lists.flat_map(|(test, list)| list.iter().map(move |case| (test, case)))
        };
        for (filter, problem) in &filters {
            if cases().next().is_none() {
                return Err(problem.clone());
            }
            if !cases().any(|(test, case)| self.fits_case(filter, test, case)) {
                let names = cases().map(|(_, case)| case.as_str());
                return Err(Problem::new(format!("no test or case fits `{filter}`"))
                    .suggest(filter, tests.iter().map(|test| &*test.name).chain(names))
                    .hint("`forge test --list` names them all"));
            }
        }
        Ok(filters.into_iter().map(|(filter, _)| filter).collect())
    }

    fn fits_name(&self, filter: &str, test: &Product) -> bool {
        if self.is_exact {
            return test.name == filter;
        }
        match (filter.split_once(':'), test.name.split_once(':')) {
            (Some((wanted, text)), Some((dependency, name))) if wanted == dependency => {
                name.contains(text)
            }
            _ => test.name.contains(filter),
        }
    }

    fn fits_case(&self, filter: &str, test: &Product, case: &str) -> bool {
        let full = full_name(&test.name, case);
        if self.is_exact {
            filter == case || filter == full
        } else {
            full.contains(filter)
        }
    }
}

/// Whether `problem` refuses `filter`. The planner quotes the filter, or the part that it took for a dependency's name.
fn is_about(problem: &Problem, filter: &str) -> bool {
    let before_colon = filter.split(':').next().unwrap_or_default();
    let is_quoted = |text: &str| problem.cause.contains(&format!("`{text}`"));
    problem.place.is_none() && (is_quoted(filter) || is_quoted(before_colon))
}

//! The figures of one run, as tables and beside their targets.

use std::fmt;

/// Figures of which less is better, with a row for each case and a column for each contender.
#[derive(Debug)]
pub struct Table {
    /// A short name, fit for a file.
    pub id: String,
    /// The heading.
    pub title: String,
    /// What the figures count.
    pub unit: &'static str,
    /// How they were measured, in Markdown.
    pub method: &'static str,
    /// Each figure after its case and contender.
    pub figures: Vec<(String, String, f64)>,
}

/// pager against the best peer at one measure.
#[derive(Debug)]
pub struct Ratio {
    /// What is compared.
    pub measure: String,
    /// The best peer.
    pub peer: &'static str,
    /// Above 1, pager is the better.
    pub value: f64,
}

/// A figure and the limit that it must keep.
#[derive(Debug)]
pub struct Target {
    /// What is measured.
    pub measure: &'static str,
    /// Whether the limit is the least that will do, rather than the most.
    pub at_least: bool,
    /// The limit.
    pub limit: f64,
    /// The figure.
    pub measured: f64,
    /// What follows both numbers: `"x"`, `" bytes"`.
    pub suffix: &'static str,
}

/// Everything that a run measured.
#[derive(Debug, Default)]
pub struct Report {
    /// The figures.
    pub tables: Vec<Table>,
    /// The comparisons that sum them up.
    pub ratios: Vec<Ratio>,
    /// The targets that the run has a figure for.
    pub targets: Vec<Target>,
}

impl Table {
    pub(super) fn record(&mut self, case: &str, contender: &str, value: f64) -> f64 {
        self.figures
            .push((case.to_owned(), contender.to_owned(), value));
        value
    }
}

impl Target {
    /// Whether the figure keeps the limit. NaN keeps none.
    pub fn is_met(&self) -> bool {
        match self.at_least {
            true => self.measured >= self.limit,
            false => self.measured <= self.limit,
        }
    }
}

impl Report {
    pub(super) fn ratio(&mut self, measure: &str, peer: &'static str, value: f64) {
        let measure = measure.to_owned();
        self.ratios.push(Ratio {
            measure,
            peer,
            value,
        });
    }

    pub(super) fn at_least(
        &mut self,
        measure: &'static str,
        limit: f64,
        measured: f64,
        suffix: &'static str,
    ) {
        self.targets.push(Target {
            measure,
            at_least: true,
            limit,
            measured,
            suffix,
        });
    }

    pub(super) fn at_most(
        &mut self,
        measure: &'static str,
        limit: f64,
        measured: f64,
        suffix: &'static str,
    ) {
        self.targets.push(Target {
            measure,
            at_least: false,
            limit,
            measured,
            suffix,
        });
    }
}

fn distinct<'a>(names: impl Iterator<Item = &'a String>) -> Vec<&'a String> {
    names.fold(Vec::new(), |mut seen, name| {
        if !seen.contains(&name) {
            seen.push(name);
        }
        seen
    })
}

fn rounded(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cases = distinct(self.figures.iter().map(|figure| &figure.0));
        let contenders = distinct(self.figures.iter().map(|figure| &figure.1));
        let margin = cases
            .iter()
            .fold(self.unit.len(), |most, case| most.max(case.len()));
        write!(f, "{}\n{:margin$}", self.title, self.unit)?;
        for contender in &contenders {
            write!(f, "  {contender:>8}")?;
        }
        for case in cases {
            write!(f, "\n{case:margin$}")?;
            for &contender in &contenders {
                let mut figures = self.figures.iter();
                let text = match figures.find(|figure| (&figure.0, &figure.1) == (case, contender))
                {
                    Some(figure) if figure.2.is_nan() => "refused".to_owned(),
                    Some(figure) => rounded(figure.2).to_string(),
                    None => String::new(),
                };
                write!(f, "  {text:>0$}", contender.len().max(8))?;
            }
        }
        writeln!(f)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for table in &self.tables {
            writeln!(f, "{table}")?;
        }
        for target in &self.targets {
            let Target {
                measure,
                limit,
                suffix,
                ..
            } = target;
            let verdict = if target.is_met() { "met   " } else { "MISSED" };
            let bound = if target.at_least { "least" } else { "most" };
            let measured = rounded(target.measured);
            writeln!(
                f,
                "{verdict} {measure}: {measured}{suffix} (at {bound} {limit})"
            )?;
        }
        Ok(())
    }
}

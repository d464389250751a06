//! The dashboards against Grafana's published schema.
//!
//! Grafana publishes it as TypeScript types, so the TypeScript compiler is the validator.

use std::{fmt::Write, fs, path::Path, process::Command};

use poolscope_test_support::program;
use serde_json::{Value, json};

use crate::{
    dashboards::{dashboards, panels},
    support,
};

const PACKAGES: [&str; 2] = ["@grafana/schema@13.2.3", "typescript@5.9.3"];
const TYPES: &str = "./node_modules/@grafana/schema/dist/types";

/// A type as it is in JSON, where a member of an enum is its value.
const AS_JSON: &str = "type Json<T> = 0 extends 1 & T ? any : T extends string ? `${T}`
    : T extends object ? { [K in keyof T]: Json<T[K]> } : T;\n";

/// A program that compiles only if `dashboard` fits the schema.
fn as_program(dashboard: &Value) -> String {
    let mut program = AS_JSON.to_owned();
    let mut check = |value: &Value, module: &str, name: &str| {
        let kind = format!("import('{TYPES}/raw/{module}/x/types.gen').{name}");
        writeln!(program, "({value:#}) satisfies Json<{kind}>;").unwrap();
    };
    check(dashboard, "dashboard", "Dashboard");
    for panel in panels(dashboard) {
        let module = format!("composable/{}/panelcfg", panel["type"].as_str().unwrap());
        check(&panel["options"], &module, "Options");
        if let Some(custom) = panel["fieldConfig"]["defaults"].get("custom") {
            check(custom, &module, "FieldConfig");
        }
    }
    program + "export {};\n"
}

fn validate(folder: &Path, dashboards: &[Value]) -> Result<(), String> {
    let mut compiler = Command::new(program("node"));
    compiler.current_dir(folder).arg("node_modules/typescript/bin/tsc");
    compiler.args(["--noEmit", "--strict", "--skipLibCheck", "--lib", "es2020"]);
    for (index, dashboard) in dashboards.iter().enumerate() {
        let file = format!("dashboard{index}.ts");
        fs::write(folder.join(&file), as_program(dashboard)).unwrap();
        compiler.arg(file);
    }
    support::run(&mut compiler)
}

#[test]
#[ignore = "needs npm"]
fn the_dashboards_fit_grafanas_schema_and_broken_ones_do_not() {
    let folder = tempfile::tempdir().unwrap();
    let mut npm = Command::new(program("npm"));
    npm.args(["install", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline"]);
    support::run(npm.arg("--prefix").arg(folder.path()).args(PACKAGES)).unwrap();

    let mut dashboards = dashboards();
    validate(folder.path(), &dashboards).unwrap_or_else(|errors| panic!("{errors}"));

    dashboards[0]["panels"][0]["gridPos"]["width"] = json!(4);
    dashboards[1]["panels"][0]["options"]["colorMode"] = json!("loud");
    let errors = validate(folder.path(), &dashboards).unwrap_err();
    assert!(errors.contains("width") && errors.contains("loud"), "{errors}");
}

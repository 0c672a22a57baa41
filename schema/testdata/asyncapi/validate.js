// Prints what @asyncapi/parser finds wrong with a document, and fails on an error or a warning.
import { readFileSync } from "node:fs";
import { DiagnosticSeverity, Parser } from "@asyncapi/parser";

const { document, diagnostics } = await new Parser().parse(readFileSync(0, "utf8"));
const problems = diagnostics.filter((d) => d.severity <= DiagnosticSeverity.Warning);
for (const d of problems) console.log(`${d.path.join(".")}: ${d.message}`);
if (!document || problems.length > 0) process.exit(1);
console.log(`${document.allMessages().length} messages`);

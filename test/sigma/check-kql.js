// Reads {table, columns, queries} on stdin, and prints a list of complaints for each query.
require("@kusto/language-service-next/bridge.js");
require("@kusto/language-service-next/Kusto.Language.Bridge.js");
const { GlobalState, KustoCode, Symbols } = Kusto.Language;

const { table, columns, queries } = JSON.parse(require("fs").readFileSync(0, "utf8"));
const schema = `(${columns.map((column) => `${column.Name}: ${column.Type}`).join(", ")})`;
const database = new Symbols.DatabaseSymbol.ctor("workspace", [Symbols.TableSymbol.From(schema).WithName(table)]);
const globals = GlobalState.Default.WithDatabase(database);

const complaints = (query) => Bridge.toArray(KustoCode.ParseAndAnalyze(query, globals).GetDiagnostics()).map((found) => found.Message);
console.log(JSON.stringify(queries.map(complaints)));

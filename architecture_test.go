package mudroom_test

import (
	"go/ast"
	"go/doc"
	"go/parser"
	"go/token"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const module = "github.com/mudroom/mudroom/"

// mayImport lists the library's packages, and which of the others each may use.
var mayImport = map[string][]string{
	"acl":       nil,
	"mudurl":    nil,
	"render":    {"acl"},
	"enforcers": {"acl"},
	"mud":       {"acl", "mudurl", "internal"},
	"fetch":     {"mud", "mudurl", "internal"},
	"resolve":   {"acl", "mud", "mudurl", "internal"},
}

func TestEveryLibraryPackageHasRules(t *testing.T) {
	files, _ := filepath.Glob("*/*.go")
	for _, file := range files {
		if _, listed := mayImport[filepath.Dir(file)]; !listed && !strings.HasSuffix(file, "_test.go") {
			t.Errorf("%s is in a package that mayImport does not list", file)
		}
	}
}

func TestLibraryKeepsToItself(t *testing.T) {
	for pkg, allowed := range mayImport {
		files, _ := filepath.Glob(pkg + "/*.go")
		for _, name := range slices.DeleteFunc(files, func(f string) bool { return strings.HasSuffix(f, "_test.go") }) {
			source, err := os.ReadFile(name)
			if err != nil {
				t.Fatal(err)
			}
			for _, breach := range breaches(t, string(source), allowed) {
				t.Errorf("%s: %s", name, breach)
			}
		}
	}
}

func TestBreachesAreFound(t *testing.T) {
	got := breaches(t, `package p
		import ("github.com/mudroom/mudroom/mud"; "github.com/mudroom/mudroom/internal/site"; "go4.org/netipx"; "time")
		type T struct { Open netipx.IPSet; hidden netipx.IPRange; When time.Time }
		func (T) Site() *site.Site { return new(site.Other) }
		func hidden() site.Site`, []string{"internal"})
	if want := []string{"imports mud", "exports netipx.IPSet", "exports site.Site"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// breaches returns forbidden imports, and internal or foreign types in the API.
func breaches(t *testing.T, source string, allowed []string) (found []string) {
	file, err := parser.ParseFile(token.NewFileSet(), "", source, 0)
	if err != nil {
		t.Fatal(err)
	}
	private := map[string]bool{}
	for _, spec := range file.Imports {
		imported, _ := strconv.Unquote(spec.Path.Value)
		ours, isOurs := strings.CutPrefix(imported, module)
		top, _, _ := strings.Cut(ours, "/")
		if isOurs && !slices.Contains(allowed, top) {
			found = append(found, "imports "+ours)
		}
		name := strings.TrimPrefix(path.Base(imported), "go-")
		if spec.Name != nil {
			name = spec.Name.Name
		}
		private[name] = top == "internal" || strings.Contains(top, ".")
	}
	ast.FileExports(file)
	ast.Inspect(file, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.BlockStmt:
			return false
		case *ast.GenDecl:
			return node.Tok != token.CONST // A constant's value is not a type.
		case *ast.FuncDecl:
			return node.Recv == nil || ast.IsExported(receiverName(node.Recv.List[0].Type))
		case *ast.SelectorExpr:
			if pkg, ok := node.X.(*ast.Ident); ok && private[pkg.Name] {
				found = append(found, "exports "+pkg.Name+"."+node.Sel.Name)
			}
		}
		return true
	})
	return found
}

func receiverName(expr ast.Expr) (name string) {
	ast.Inspect(expr, func(node ast.Node) bool {
		if ident, ok := node.(*ast.Ident); ok && name == "" {
			name = ident.Name
		}
		return true
	})
	return name
}

func TestEveryLibraryPackageHasACheckedExample(t *testing.T) {
	for _, pkg := range append(slices.Collect(maps.Keys(mayImport)), "enforcers/nftables") {
		names, _ := filepath.Glob(pkg + "/*_test.go")
		var files []*ast.File
		for _, name := range names {
			file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.ParseComments)
			if err != nil {
				t.Fatal(err)
			}
			files = append(files, file)
		}
		if !slices.ContainsFunc(doc.Examples(files...), func(e *doc.Example) bool { return e.Output != "" }) {
			t.Errorf("%s has no Example with output", pkg)
		}
	}
}

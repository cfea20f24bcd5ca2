package main

import (
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/graveyard-filter/graveyard/internal/test/scriptkit"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"gfilter": main}) }

func TestScripts(t *testing.T) { scriptkit.Run(t) }

package grid

import (
	"testing"

	"github.com/graveyard-filter/graveyard/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

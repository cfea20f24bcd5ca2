package recovery_test

import (
	"fmt"
	"log"

	"github.com/graveyard-filter/graveyard/recovery"
)

func ExampleCheck() {
	report, err := recovery.Check("../testdata/v1/pending.gf", nil)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("sound:", report.Sound())
	for _, finding := range report.Findings {
		fmt.Printf("%s: %s\n", finding.Kind, finding.What)
	}
	// Output:
	// sound: true
	// pending-log: 980 operations await replay
}

"""Users' text that tries to be markup, a formula, or too wide for a phone."""

MODEL = '><img src=x>"$a_$' + "w" * 40
COLUMN = "=1+1</text><script>1</script> $x^$"
COMMENT = "=1+1\n<b>bold</b>"
PASSWORD = "not-for-the-report"

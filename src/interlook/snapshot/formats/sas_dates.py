"""SAS keeps dates as numbers that their format marks. pyreadstat lacks many such formats."""

import re
from collections.abc import Mapping

import pandas as pd

# Without the width. The locales' EURDF formats also come as FRADF, DEUDF and so on.
_DATETIME = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|NLDATM[A-Z]*|[A-Z]{3}DFDT"
    r"|(?:[BE]|IS|ND)8601(?:D[TNZX]|LX)"
)
_DATE = re.compile(
    r"DATE|(?:DDMMYY|MMDDYY|YYMMDD|YYDDMM|MMYY|YYMM|YYQR?)[BCDNPS]?|YYMON|MONYY|MONNAME|MONTH|DAY"
    r"|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|QTRR?|YEAR|WEEKDAT[EX]|WEEKDAY|(?:YY)?WEEK[UVW]|WORDDAT[EX]"
    r"|NLDATE[A-Z]*|[A-Z]{3}DF(?:DD|DE|DN|DWN|MN|MY|WDX|WKX)|(?:[BE]|IS|ND)8601DA|HDATE|HEBDATE"
    r"|MINGUO|NENGO"
)
_ORIGIN = pd.Timestamp("1960-01-01").as_unit("s")
_SECONDS_A_DAY, _MOST_SECONDS = 86_400, 2.5e11  # Up to the year 9999.


def with_sas_dates(frame: pd.DataFrame, formats: Mapping[str, str | None]) -> pd.DataFrame:
    dates = {}
    for name in map(str, frame.select_dtypes("number")):
        shown_as = (formats.get(name) or "").upper().rstrip("0123456789.")
        unit = (
            1 if _DATETIME.fullmatch(shown_as) else _SECONDS_A_DAY * bool(_DATE.fullmatch(shown_as))
        )
        if unit and not ((seconds := frame[name] // 1 * unit).abs() > _MOST_SECONDS).any():
            dates[name] = _ORIGIN + seconds.astype("Int64").astype("timedelta64[s]")
    return frame.assign(**dates)

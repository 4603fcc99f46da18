"""The four source papers' tables and figures, computed through the public interface."""

# Each paper's module is imported when it is run: the command line needs only these names.
PAPERS = {
    "kayid": "Kayid and Alshehri (2023)",
    "erto": "Erto",
    "muhammed": "Muhammed and Muhammed",
    "jukic": "Jukić and Marković (2010)",
}

"""The operator's console: static files that read the API.

In `static/`, `judgement.js` and `diagnosis.js` have the rules behind each verdict. The phrases are
in `words-*.js` and `words/`, in both languages; a reason from the service that has no translation
stays in English. `vendor/` holds Leaflet and uPlot, unchanged, with their licences.
"""

// Adds checks to dist/ for what its comments promise. The build itself has none, so they cost a release nothing.
import './columns.js';
import './stores.js';
import './wire.js';

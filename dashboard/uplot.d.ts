// The build puts uPlot's own module at this name.
export { default } from 'uplot';
